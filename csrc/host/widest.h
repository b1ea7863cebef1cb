/* The widest lanes that this compiler builds. BMS_PORTABLE turns them off. */
#ifndef BMS_WIDEST

#if !defined(__GNUC__) || defined(BMS_PORTABLE)
#define BMS_WIDEST 1
#elif defined(__x86_64__)
#define BMS_WIDEST 16
#elif defined(__aarch64__) && defined(__ARM_NEON)
#define BMS_WIDEST 4
#else
#define BMS_WIDEST 1
#endif

#endif
