// "Flow-Sensitive Type Qualifiers", section 5.1: the shape of the emu10k1 deadlock, three calls and two files deep.
#include "card.h"

void on_mute_button(struct card *card)
{
    struct patches *patches = &card->patches;
    pthread_spin_lock(&patches->lock); // related: double-lock
    patches->muted = 1;
    set_mixer_level(card, 0);
    pthread_spin_unlock(&patches->lock);
}

void on_unmute_button(struct card *card)
{
    struct patches *patches = &card->patches;
    pthread_spin_lock(&patches->lock);
    patches->muted = 0;
    pthread_spin_unlock(&patches->lock);
    set_mixer_level(card, 50);
}
