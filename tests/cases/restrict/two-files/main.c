// The prototype here says nothing of restrict; the definition in the other file does.
void accumulate(double *sum, const double *term);

int main(void)
{
    double a = 1, b = 2;
    accumulate(&a, &b);
    accumulate(&a, &a); // expect: restrict-violation high "sum"
    return 0;
}
