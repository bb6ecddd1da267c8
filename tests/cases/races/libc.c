// What library calls read and write.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

// Both copy from one buffer.
static char source_text[8];

static void *source_child(void *arg)
{
    char mine[8];
    memcpy(mine, source_text, 8);
    return NULL;
}

static void source(void)
{
    pthread_t first;
    pthread_create(&first, NULL, source_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, source_child, NULL);
}

// Both copy to one buffer.
static char target_text[8];

static void *target_child(void *arg)
{
    memcpy(target_text, "abc", 4); // expect: data-race
    return NULL;
}

static void target(void)
{
    pthread_t first;
    pthread_create(&first, NULL, target_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, target_child, NULL);
}

// One formats what the other prints.
static char format_text[8];

static void *format_left(void *arg)
{
    sprintf(format_text, "%d", 1); // expect: data-race
    return NULL;
}

static void *format_right(void *arg)
{
    printf("%s", format_text); // related: data-race
    return NULL;
}

static void format(void)
{
    pthread_t first;
    pthread_create(&first, NULL, format_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, format_right, NULL);
}

// A stream locks itself.
static void *stream_child(void *arg)
{
    fprintf(stderr, "a");
    printf("b");
    return NULL;
}

static void stream(void)
{
    pthread_t first;
    pthread_create(&first, NULL, stream_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, stream_child, NULL);
}

// Freeing is a write.
static void *freed_child(void *arg)
{
    return *(int *)arg ? arg : NULL; // related: data-race
}

static void freed(void)
{
    int *p = calloc(1, sizeof *p);
    pthread_t t;
    pthread_create(&t, NULL, freed_child, p);
    free(p); // expect: data-race
}

// The comparison runs in the caller's thread, with its locks.
static pthread_mutex_t sorted_lock = PTHREAD_MUTEX_INITIALIZER;
static int sorted_safe, sorted_racy;

static int sorted_one(const void *a, const void *b)
{
    return sorted_safe++;
}

static int sorted_two(const void *a, const void *b)
{
    return sorted_racy++; // expect: data-race
}

static void *sorted_child(void *arg)
{
    int v[2] = {0};
    pthread_mutex_lock(&sorted_lock);
    qsort(v, 2, sizeof *v, sorted_one);
    pthread_mutex_unlock(&sorted_lock);
    qsort(v, 2, sizeof *v, sorted_two);
    return NULL;
}

static void sorted(void)
{
    pthread_t first;
    pthread_create(&first, NULL, sorted_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, sorted_child, NULL);
}

// strtok keeps state of its own.
static void *hidden_child(void *arg)
{
    char text[] = "a b";
    strtok(text, " "); // expect: data-race
    return NULL;
}

static void hidden(void)
{
    pthread_t first;
    pthread_create(&first, NULL, hidden_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, hidden_child, NULL);
}

// strtok_r does not.
static void *reentrant_child(void *arg)
{
    char text[] = "a b", *rest;
    strtok_r(text, " ", &rest);
    return NULL;
}

static void reentrant(void)
{
    pthread_t first;
    pthread_create(&first, NULL, reentrant_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, reentrant_child, NULL);
}

// A lock makes localtime safe.
static pthread_mutex_t serialised_lock = PTHREAD_MUTEX_INITIALIZER;

static void *serialised_child(void *arg)
{
    time_t now = 0;
    pthread_mutex_lock(&serialised_lock);
    localtime(&now);
    pthread_mutex_unlock(&serialised_lock);
    return NULL;
}

static void serialised(void)
{
    pthread_t first;
    pthread_create(&first, NULL, serialised_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, serialised_child, NULL);
}

int main(void)
{
    source();
    target();
    format();
    stream();
    freed();
    sorted();
    hidden();
    reentrant();
    serialised();
    return 0;
}
