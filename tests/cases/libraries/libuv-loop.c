// Work runs in the pool. What follows it runs on the loop, like a timer's callback.
#include "libuv.h"
#include <stdlib.h>

struct job { uv_work_t request; int result; };
static int started, finished, sum;

static void work(uv_work_t *request)
{
    ((struct job *)request)->result = 4;
    started++; // expect: data-race "started"
}

static void after(uv_work_t *request, int status)
{
    sum += ((struct job *)request)->result;
    finished++;
    free(request);
}

static void tick(uv_timer_t *timer) { finished = 0; }

int main(void)
{
    static uv_timer_t timer;
    uv_timer_start(&timer, tick, 1, 1);
    for (int i = 0; i < 4; i++)
        uv_queue_work(uv_default_loop(), malloc(sizeof(struct job)), work, after);
    finished = 0;
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    return sum + finished;
}
