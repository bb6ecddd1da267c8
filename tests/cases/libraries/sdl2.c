// A try succeeds with zero, and a timer's data is its second parameter.
#ifndef SDL_MAJOR_VERSION
typedef struct SDL_mutex SDL_mutex;
SDL_mutex *SDL_CreateMutex(void);
int SDL_LockMutex(SDL_mutex *), SDL_TryLockMutex(SDL_mutex *), SDL_UnlockMutex(SDL_mutex *);
struct SDL_Thread *SDL_CreateThread(int (*)(void *), const char *, void *);
void SDL_WaitThread(struct SDL_Thread *, int *);
int SDL_AddTimer(unsigned, unsigned (*)(unsigned, void *), void *);
#endif

static SDL_mutex *lock;
static int score, ticks, only_timers;

static int play(void *unused)
{
    if (SDL_TryLockMutex(lock) == 0) {
        score++;
        SDL_UnlockMutex(lock);
    }
    return 0;
}

static unsigned tick(unsigned interval, void *count) { return only_timers++ + ++*(int *)count; } // expect: data-race
static unsigned tock(unsigned interval, void *unused) { return only_timers++; }

int main(void)
{
    lock = SDL_CreateMutex();
    struct SDL_Thread *thread = SDL_CreateThread(play, "play", 0);
    SDL_AddTimer(1, tick, &ticks);
    SDL_AddTimer(1, tock, 0);
    SDL_LockMutex(lock);
    score++;
    SDL_UnlockMutex(lock);
    SDL_WaitThread(thread, 0);
    score = 0;
    return ticks; // related: data-race
}
