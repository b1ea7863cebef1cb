/* An STM32F405 or F407, bare, on its 16 MHz internal clock. The host is on USART2 (PA2 and PA3),
 * which suits the STM32F4DISCOVERY and QEMU's netduinoplus2 alike. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APB1ENR REGISTER(0x40023840)
#define GPIOA_MODER REGISTER(0x40020000)
#define GPIOA_PUPDR REGISTER(0x4002000c)
#define GPIOA_AFRL REGISTER(0x40020020)
#define USART_SR REGISTER(0x40004400)
#define USART_DR REGISTER(0x40004404)
#define USART_BRR REGISTER(0x40004408)
#define USART_CR1 REGISTER(0x4000440c)
#define SYSTICK_CONTROL REGISTER(0xe000e010)
#define SYSTICK_RELOAD REGISTER(0xe000e014)
#define SYSTICK_VALUE REGISTER(0xe000e018)
#define NVIC_ENABLE_1 REGISTER(0xe000e104)
#define NVIC_UNPEND_1 REGISTER(0xe000e284)
#define DBGMCU_CR REGISTER(0xe0042004)

#ifndef BAUD
#define BAUD 115200
#endif

enum { DBG_SLEEP = 1 << 0 };
enum { CLOCK_HZ = 16000000, USART_IRQ_BIT = 1 << (38 - 32) };
enum { RECEIVED = 1 << 5, CAN_SEND = 1 << 7 };
enum { RECEIVER = 1 << 2, SENDER = 1 << 3, INTERRUPT_ON_RECEIVED = 1 << 5, ENABLED = 1 << 13 };

void board_start(void)
{
    DBGMCU_CR |= DBG_SLEEP; /* or wfi stops the clock that a debugger needs */
    RCC_AHB1ENR |= 1u << 0;
    RCC_APB1ENR |= 1u << 17;
    (void)RCC_APB1ENR;                            /* the clocks take two cycles to arrive */
    GPIOA_PUPDR = (GPIOA_PUPDR & ~0xc0u) | 0x40u; /* so that RX idles with no adapter on it */
    GPIOA_AFRL = (GPIOA_AFRL & ~0xff00u) | 0x7700u;
    GPIOA_MODER = (GPIOA_MODER & ~0xf0u) | 0xa0u;
    USART_BRR = (CLOCK_HZ + BAUD / 2) / BAUD;
    USART_CR1 = ENABLED | INTERRUPT_ON_RECEIVED | SENDER | RECEIVER;
    SYSTICK_RELOAD = 0xffffff;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5; /* on the core's clock, with no interrupt */
    /* A masked interrupt still ends a wfi, so it needs no handler. */
    __asm__ volatile("cpsid i");
    NVIC_ENABLE_1 = USART_IRQ_BIT;
}

uint8_t board_read(void)
{
    while (!(USART_SR & RECEIVED)) {
        __asm__ volatile("wfi");
        NVIC_UNPEND_1 = USART_IRQ_BIT;
    }
    return (uint8_t)USART_DR;
}

void board_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (!(USART_SR & CAN_SEND)) {
        }
        USART_DR = *bytes++;
    }
}

uint32_t board_ticks(void)
{
    return ~SYSTICK_VALUE;
}

uint32_t board_ticks_per_s(void)
{
    return CLOCK_HZ;
}

const char *board_name(void)
{
    return "stm32f4";
}
