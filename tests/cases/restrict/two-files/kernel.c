void accumulate(double *restrict sum, const double *restrict term)
{
    *sum += *term; // related: restrict-violation
}
