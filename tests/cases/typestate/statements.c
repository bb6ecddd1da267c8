// Assert, check and change, on pointers, on numbers and on a global with a first state.
#include <corrlock.h>
#include <stdio.h>

CORRLOCK_PROTOCOL(input, raw, validated_against_the_whole_schema);
CORRLOCK_PROTOCOL(engine, cold, running) CORRLOCK_INITIAL(cold);

struct engine { int speed; } engine;
int next_request(void);

static void start(struct engine *e) { CORRLOCK_CHANGE(e, engine.cold, engine.running); } // expect: typestate high
static void validate(int request) { CORRLOCK_ASSERT(request, input.validated_against_the_whole_schema); }

int main(void)
{
    int good = next_request(), bad = next_request();
    CORRLOCK_ASSERT(good, input.raw);
    CORRLOCK_ASSERT(bad, input.raw); // related: typestate
    validate(good);
    CORRLOCK_CHECK(good, input.validated_against_the_whole_schema);
    CORRLOCK_CHECK(bad, input.validated_against_the_whole_schema); // expect: typestate high "bad"

    CORRLOCK_CHECK(&engine, engine.running); // expect: typestate medium "engine"
    start(&engine);
    CORRLOCK_CHECK(&engine, engine.running);
    start(&engine);

    FILE *f = fopen("data", "r");
    if (f) {
        CORRLOCK_CHECK(f, stream.open);
        CORRLOCK_CHECK(f, stream.read-write); // expect: typestate high "f"
        fclose(f);
    }
    return 0;
}
