// The same try succeeds with true.
#ifndef SDL_MAJOR_VERSION
typedef struct SDL_Mutex SDL_Mutex;
SDL_Mutex *SDL_CreateMutex(void);
_Bool SDL_TryLockMutex(SDL_Mutex *);
void SDL_UnlockMutex(SDL_Mutex *);
struct SDL_Thread *SDL_CreateThreadRuntime(int (*)(void *), const char *, void *, void *, void *);
#define SDL_CreateThread(function, name, data) SDL_CreateThreadRuntime(function, name, data, 0, 0)
#endif

static SDL_Mutex *lock;
static int won, lost;

static int play(void *unused)
{
    if (!SDL_TryLockMutex(lock))
        return lost++; // expect: data-race "lost"
    won++;
    SDL_UnlockMutex(lock);
    return 0;
}

int main(void)
{
    lock = SDL_CreateMutex();
    SDL_CreateThread(play, "play", 0);
    return play(0);
}
