#include "card.h"

static void set_gain(struct card *card, int channel, int level)
{
    struct patches *patches = &card->patches;
    pthread_spin_lock(&patches->lock); // expect: double-lock high
    patches->gain[channel] = level;
    pthread_spin_unlock(&patches->lock);
}

void set_mixer_level(struct card *card, int level)
{
    set_gain(card, 0, level);
    set_gain(card, 1, level);
}
