/* What a handler must know of XLA's foreign function interface, so that the build needs no JAX.
 *
 * These are the leading members of the records that XLA passes. tests/frameworks/test_xla_layout.py compares every
 * offset and code with the header that JAX installs.
 */
#ifndef CORRDIFF_XLA_H
#define CORRDIFF_XLA_H

#include <stddef.h>
#include <stdint.h>

#define XLA_RECORD size_t size; void *extension /* nearly every record opens with these */

enum { XLA_MAJOR = 0, XLA_MINOR = 1 }; /* the oldest interface that has all of this */
enum { XLA_ASKS_FOR_METADATA = 1 };
enum { XLA_BOOL = 1, XLA_INT32 = 4, XLA_INT64 = 5, XLA_FLOAT32 = 11, XLA_FLOAT64 = 12 };
enum { XLA_CANCELLED = 1, XLA_BAD_ARGUMENT = 3, XLA_NO_MEMORY = 8 };

typedef struct { XLA_RECORD; int major, minor; } XlaVersion;
typedef struct { size_t size; XlaVersion version; uint32_t traits; } XlaMetadata;
typedef struct { size_t size; int kind; void *next; XlaMetadata *metadata; } XlaQuestion;
typedef struct { XLA_RECORD; const char *message; int code; } XlaFault;
typedef struct { XLA_RECORD; XlaVersion version; void *internals; void *(*make_error)(XlaFault *); } XlaServices;

typedef struct { XLA_RECORD; int type; void *data; int64_t axes; int64_t *shape; } XlaBuffer; /* in C order */
typedef struct { XLA_RECORD; int64_t count; void *kinds; XlaBuffer **items; } XlaBuffers;
typedef struct { int type; size_t count; void *data; } XlaVector;
typedef struct { XLA_RECORD; int64_t count; void *kinds, *names; XlaVector **items; } XlaAttributes; /* by name */

typedef struct {
    XLA_RECORD;
    const XlaServices *services;
    void *context;
    int stage;
    XlaBuffers inputs, outputs;
    XlaAttributes attributes;
} XlaCall;

/* XLA first calls a handler only to learn which interface it speaks. Returns whether this is that call. */
static inline int xla_answer_question(const XlaCall *call) {
    const XlaQuestion *question = (const XlaQuestion *)call->extension;
    if (!question || question->kind != XLA_ASKS_FOR_METADATA) return 0;
    const XlaVersion version = {sizeof(XlaVersion), NULL, XLA_MAJOR, XLA_MINOR};
    question->metadata->version = version;
    question->metadata->traits = 0;
    return 1;
}

static inline void *xla_error(const XlaCall *call, int code, const char *message) {
    XlaFault fault = {sizeof(XlaFault), NULL, message, code};
    return call->services->make_error(&fault);
}

#endif
