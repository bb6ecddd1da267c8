// Work-shared loops: each iteration has its own elements, and nothing else.
// options: --confidence low -- -fopenmp
#include <omp.h>
#include <stdlib.h>

#define N 100

struct point { int x, y; };

static int a[2 * N + 1], b[N + 1], grid[N][N], histogram[8], total;
static struct point points[N];

static void move(struct point *point)
{
    point->x += point->y;
}

static void correct(int *flat, int n)
{
    int i, j, scratch, last = 0, sum = 0, offset = 3;
#pragma omp parallel for private(scratch) firstprivate(offset) lastprivate(last) reduction(+ : sum)
    for (i = 0; i < N; i++) {
        scratch = a[i] + offset++;
        a[i] = scratch + b[i + 1];
        sum += scratch;
        last = i;
    }
#pragma omp parallel for schedule(dynamic, n)
    for (i = 0; i < N; i++) {
        a[2 * i] = sum;
        a[2 * i + 1] = last;
        move(&points[i]);
    }
#pragma omp parallel for private(j)
    for (i = 0; i < N; i++) {
        int *row = flat + i * n;
        for (j = 1; j < N; j++) {
            grid[i][j] = grid[i][j - 1];
            row[j] = flat[i * n + j - 1];
        }
    }
#pragma omp parallel for collapse(2) reduction(+ : histogram[0 : 8])
    for (i = 0; i < N; i++)
        for (j = 0; j < N; j++)
            histogram[grid[i][j]++ % 8]++;
    for (i = 1; i < N; i++)
#pragma omp parallel for linear(offset)
        for (j = 1; j < N; j++) {
            grid[i][j] = grid[i - 1][j - 1] + grid[i - 1][b[j]];
            a[offset] = j;
            offset++;
        }
    total = sum;
}

static void without_reduction(void)
{
#pragma omp parallel for
    for (int i = 0; i < N; i++)
        total += i; // expect: data-race high "total"
}

static void with_neighbour(void)
{
#pragma omp parallel for
    for (int i = 0; i < N; i++)
        b[i] = b[i + 1]; // expect: data-race
}

static void with_same_row(int *flat, int row)
{
#pragma omp parallel for
    for (int j = 1; j < N; j++) {
        grid[row][j] = grid[row][j - 1]; // expect: data-race
        flat[0] = j; // expect: data-race
    }
}

static void with_shared_counter(void)
{
    int j;
#pragma omp parallel for
    for (int i = 0; i < N; i++)
        for (j = 0; j < N; j++) // expect: data-race "j"
            grid[i][j] = 0;
}

static void with_computed_index(void)
{
#pragma omp parallel for
    for (int i = 0; i < N; i++)
        histogram[i % 8]++; // expect: data-race
}

static void with_half_an_index(void)
{
#pragma omp parallel for collapse(2)
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            a[i] += j; // expect: data-race
}

int main(void)
{
    int *flat = malloc(N * N * sizeof *flat);
    for (int round = 0; round < 3; round++)
        correct(flat, N);
    without_reduction();
    with_neighbour();
    with_same_row(flat, total);
    with_shared_counter();
    with_computed_index();
    with_half_an_index();
    return total + flat[0];
}
