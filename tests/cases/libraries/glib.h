// As much of GLib as the cases use.
#pragma once
#ifndef G_LOCK
#include <stddef.h>
typedef union _GMutex { void *p; } GMutex;
typedef struct _GRecMutex { void *p; } GRecMutex;
typedef struct _GCond { void *p; } GCond;
typedef struct _GThread GThread;
typedef struct _GHashTable GHashTable;
typedef struct _GAsyncQueue GAsyncQueue;
typedef struct _GMainLoop GMainLoop;
typedef struct _GThreadPool { void (*func)(void *, void *); void *user_data; } GThreadPool;
#define TRUE 1
GThread *g_thread_new(const char *, void *(*)(void *), void *);
void *g_thread_join(GThread *);
void g_mutex_lock(GMutex *), g_mutex_unlock(GMutex *), g_rec_mutex_lock(GRecMutex *), g_rec_mutex_unlock(GRecMutex *);
int g_mutex_trylock(GMutex *);
int g_once_init_enter(void *);
void g_once_init_leave(void *, size_t);
void *g_malloc0(size_t);
GThreadPool *g_thread_pool_new(void (*)(void *, void *), void *, int, int, void *);
int g_thread_pool_push(GThreadPool *, void *, void *);
void g_thread_pool_free(GThreadPool *, int, int);
GAsyncQueue *g_async_queue_new(void);
void g_async_queue_push(GAsyncQueue *, void *), *g_async_queue_pop(GAsyncQueue *);
GHashTable *g_hash_table_new(void *, void *);
int g_hash_table_insert(GHashTable *, void *, void *);
void *g_hash_table_lookup(GHashTable *, const void *);
GMainLoop *g_main_loop_new(void *, int);
void g_main_loop_run(GMainLoop *);
unsigned g_idle_add(int (*)(void *), void *), g_timeout_add(unsigned, int (*)(void *), void *);
#endif
