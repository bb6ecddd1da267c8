#include <pthread.h>
#include <stdlib.h>

struct page { int words; };
struct book { pthread_mutex_t lock; struct page *marked; };

void book_unmark(struct book *book)
{
    pthread_mutex_lock(&book->lock);
    free(book->marked);
    book->marked = NULL;
    pthread_mutex_unlock(&book->lock);
}

int book_marked_words(struct book *book)
{
    return book->marked ? book->marked->words : 0;
}
