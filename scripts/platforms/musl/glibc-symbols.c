/* What libstdc++ and libgcc_s want from glibc, and musl lacks. The lock's addon uses none of it. */
#include <stddef.h>

size_t strftime_l(char *out, size_t size, const char *format, const void *time, void *locale);

size_t __strftime_l(char *out, size_t size, const char *format, const void *time, void *locale) {
  return strftime_l(out, size, format, time, locale);
}

unsigned __cpu_model[4];

int __cpu_indicator_init(void) { return 0; }
