/* Marks the few symbols that a shared fastphase library exports. */
#ifndef FASTPHASE_EXPORT_H
#define FASTPHASE_EXPORT_H

#if defined(__GNUC__) && !defined(FASTPHASE_HIDDEN)
#define FASTPHASE_API __attribute__((visibility("default")))
#else
#define FASTPHASE_API
#endif

#endif
