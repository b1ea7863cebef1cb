/* QEMU loads every section where it belongs, and starts with its RAM zero. */
ENTRY(on_reset)
SECTIONS {
    . = flash_start;
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata* .srodata*) *(.ARM.exidx*) }
    . = ram_start;
    .data : { *(.data* .sdata*) }
    .bss : { *(.bss* .sbss* COMMON) }
    stack_top = ram_start + 2M;
}
