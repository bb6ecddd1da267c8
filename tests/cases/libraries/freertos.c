// Tasks wait for the scheduler, so `main` is alone. The kernel is built with the program, and its models still count.
#ifndef INC_FREERTOS_H
typedef struct QueueDefinition *SemaphoreHandle_t;
#define pdTRUE 1
#define portMAX_DELAY (-1)
#define taskENTER_CRITICAL() do { __asm__ volatile(""); } while (0)
#define taskEXIT_CRITICAL() do { __asm__ volatile(""); } while (0)
#define xSemaphoreCreateMutex() xQueueCreateMutex(1)
#define xSemaphoreTake(semaphore, ticks) xQueueSemaphoreTake((semaphore), (ticks))
#define xSemaphoreGive(semaphore) xQueueGenericSend((semaphore), 0, 0, 0)
SemaphoreHandle_t xQueueCreateMutex(int);
long xQueueSemaphoreTake(SemaphoreHandle_t, int), xQueueGenericSend(SemaphoreHandle_t, const void *, int, int);
long xTaskCreate(void (*code)(void *), const char *name, int stack, void *data, int priority, void *handle) { return 1; }
void vTaskStartScheduler(void) {}
#endif

static SemaphoreHandle_t bus;
static int period, sent, samples, errors;

static void sense(void *unused)
{
    for (;;) {
        taskENTER_CRITICAL();
        samples += period;
        taskEXIT_CRITICAL();
        xSemaphoreTake(bus, portMAX_DELAY);
        sent++;
        xSemaphoreGive(bus);
        errors++; // expect: data-race "errors"
    }
}

static void report(void *unused)
{
    for (;;) {
        if (xSemaphoreTake(bus, 10) == pdTRUE) {
            sent = errors; // related: data-race
            xSemaphoreGive(bus);
        }
        taskENTER_CRITICAL();
        samples = 0;
        taskEXIT_CRITICAL();
    }
}

int main(void)
{
    xTaskCreate(sense, "sense", 128, 0, 1, 0);
    xTaskCreate(report, "report", 128, 0, 1, 0);
    bus = xSemaphoreCreateMutex();
    period = 5;
    vTaskStartScheduler();
}
