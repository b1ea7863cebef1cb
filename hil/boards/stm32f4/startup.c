/* From reset to main. */
#include <stdint.h>

#define CPACR (*(volatile uint32_t *)0xe000ed88)
#define AIRCR (*(volatile uint32_t *)0xe000ed0c)

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

int main(void);
void on_reset(void);

void on_reset(void)
{
    CPACR |= 0xfu << 20; /* the FPU */
    __asm__ volatile("dsb\n isb");
    for (uint32_t *from = data_image, *to = data_start; to < data_end;)
        *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;)
        *to++ = 0;
    main();
}

/* The host recovers from a reset, and could not from a hang. */
static void on_fault(void)
{
    AIRCR = 0x05fa0004;
    for (;;) {
    }
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors = {stack_top, {on_reset, on_fault, on_fault, on_fault, on_fault, on_fault}};
