// As much of libuv as the cases use.
#pragma once
#ifndef UV_VERSION_MAJOR
#include <pthread.h>
typedef pthread_t uv_thread_t;
typedef pthread_mutex_t uv_mutex_t;
typedef struct uv_loop_s uv_loop_t;
typedef struct { void *data; } uv_work_t;
typedef struct { void *data; } uv_timer_t;
enum { UV_EBUSY = -16, UV_RUN_DEFAULT = 0 };
int uv_thread_create(uv_thread_t *, void (*)(void *), void *), uv_thread_join(uv_thread_t *);
int uv_mutex_init(uv_mutex_t *), uv_mutex_init_recursive(uv_mutex_t *), uv_mutex_trylock(uv_mutex_t *);
void uv_mutex_lock(uv_mutex_t *), uv_mutex_unlock(uv_mutex_t *);
uv_loop_t *uv_default_loop(void);
int uv_run(uv_loop_t *, int);
int uv_queue_work(uv_loop_t *, uv_work_t *, void (*)(uv_work_t *), void (*)(uv_work_t *, int));
int uv_timer_start(uv_timer_t *, void (*)(uv_timer_t *), unsigned long, unsigned long);
#endif
