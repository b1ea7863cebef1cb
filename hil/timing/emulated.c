/* A bare Cortex-M or RISC-V under QEMU, which lends it the host's files through semihosting. */
#include "chip.h"

enum { SYS_OPEN = 1, SYS_WRITE = 5, SYS_READ = 6, SYS_EXIT = 0x18 };
enum { READ_BINARY = 1, WRITE_BINARY = 5, EXITED = 0x20026, CRASHED = 0x20023 };

extern uint32_t stack_top[];
int main(void);
void on_reset(void);

static uintptr_t input, output;

#ifdef __riscv
static
    __attribute__((noinline, aligned(16))) uintptr_t ask_host(uintptr_t request, uintptr_t argument)
{
    register uintptr_t a0 __asm__("a0") = request, a1 __asm__("a1") = argument;
    __asm__ volatile(
        ".option push\n .option norvc\n slli x0, x0, 0x1f\n ebreak\n srai x0, x0, 7\n .option pop"
        : "+r"(a0)
        : "r"(a1)
        : "memory");
    return a0;
}

/* Sets the stack, and turns the FPU on. */
__attribute__((naked, section(".vectors"))) void on_reset(void)
{
    __asm__("la sp, stack_top\n li t0, 0x2000\n csrs mstatus, t0\n j main");
}

uint32_t chip_ticks(void)
{
    uint32_t retired;
    __asm__ volatile("csrr %0, minstret" : "=r"(retired));
    return retired;
}

uint32_t chip_ticks_since(uint32_t began)
{
    return chip_ticks() - began;
}
#else
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xe000ed88)
#define SYSTICK_CONTROL REGISTER(0xe000e010)
#define SYSTICK_RELOAD REGISTER(0xe000e014)
#define SYSTICK_VALUE REGISTER(0xe000e018)

static uintptr_t ask_host(uintptr_t request, uintptr_t argument)
{
    register uintptr_t r0 __asm__("r0") = request, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

void on_reset(void)
{
#ifdef __ARM_FP
    CPACR |= 0xfu << 20;
    __asm__ volatile("dsb\n isb");
#endif
    SYSTICK_RELOAD = 0xffffff;
    SYSTICK_CONTROL = 5; /* on the core's clock, with no interrupt */
    main();
}

static void on_fault(void)
{
    ask_host(SYS_EXIT, CRASHED);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {on_reset, on_fault, on_fault}};

uint32_t chip_ticks(void)
{
    return ~SYSTICK_VALUE;
}

uint32_t chip_ticks_since(uint32_t began)
{
    return (chip_ticks() - began) & 0xffffff;
}
#endif

static uintptr_t ask_with(uintptr_t request, uintptr_t first, uintptr_t second, uintptr_t third)
{
    const uintptr_t arguments[] = {first, second, third};
    return ask_host(request, (uintptr_t)arguments);
}

void chip_start(void)
{
    input = ask_with(SYS_OPEN, (uintptr_t)"in", READ_BINARY, 2);
    output = ask_with(SYS_OPEN, (uintptr_t)"out", WRITE_BINARY, 3);
}

int chip_read(void *to, size_t bytes)
{
    return ask_with(SYS_READ, input, (uintptr_t)to, bytes) == 0;
}

void chip_write(const void *from, size_t bytes)
{
    ask_with(SYS_WRITE, output, (uintptr_t)from, bytes);
}

int chip_stop(void)
{
    return (int)ask_host(SYS_EXIT, EXITED);
}
