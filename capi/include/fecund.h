// fecund: erasure coding for packet delivery. Made by cbindgen from capi/src; do not edit.
//
// A function that can fail returns a fecund_status, and fecund_last_error() says more. A null
// pointer is an error, except for a buffer of length 0 and where an argument is called optional.
// Pointers that are not null must be valid, and buffers must not overlap. Later releases may add
// values to the enumerations; every error is negative.
//
// A function that fills a buffer of some `capacity` sets `*len`, also when the buffer is too short.
//
// Threads: any number may use a handle at once through functions that take it as const. Other
// functions need it to themselves. No thread starts unless the engine's "threads" option is set.
// A callback must return, and must not use the handle or change the buffers of its call.
//
// A code is a scheme's name and its settings, as the command line has them: "raptorq",
// "ldpc-staircase n1=7", "raptorq-la layers=100,300".

#ifndef FECUND_H
#define FECUND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#ifdef _WIN32
struct iovec; // Define it as { void *iov_base; size_t iov_len; }.
#else
#include <sys/uio.h>
#endif

// Kinds of repair: enough for a loss of 10%; `amount` symbols a block; `amount` symbols for each
// source symbol; or enough to fail less than once in a million at a loss of `amount`.
#define FECUND_REPAIR_DEFAULT 0

#define FECUND_REPAIR_SYMBOLS 1

#define FECUND_REPAIR_RATIO 2

#define FECUND_REPAIR_EXPECTED_LOSS 3

// Packets leave as soon as they are in order. Those that have waited for a gap leave all at once.
#define FECUND_PACING_NONE 0

// Packets that have waited leave at three times the stream's rate, until it has caught up.
#define FECUND_PACING_CATCH_UP 1

// Every packet is held for the latency, so they leave as far apart as they came.
#define FECUND_PACING_CONSTANT_DELAY 2

// The FEC Encoding ID of the sliding-window code over GF(2), which only adds but repairs less.
#define FECUND_WINDOW_GF2 9

// The FEC Encoding ID of the sliding-window code over GF(256), which is the usual one.
#define FECUND_WINDOW_GF256 10

// How a call ended. After any error but FECUND_ERROR_INTERNAL, the handle is still usable.
enum fecund_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FECUND_OK = 0,
  FECUND_ERROR_NULL = -1,
  // A value is out of range, malformed or not supported by the scheme.
  FECUND_ERROR_INVALID = -2,
  // A buffer or a packet has the wrong length.
  FECUND_ERROR_LENGTH = -3,
  // Give the decoder more symbols and try again.
  FECUND_ERROR_NOT_ENOUGH = -4,
  FECUND_ERROR_LIMIT = -5,
  // A bug in fecund. Free the handle.
  FECUND_ERROR_INTERNAL = -6,
  // No block fits all the symbols of a decoder that checks, so at least one of them is bad.
  FECUND_ERROR_CONTRADICTION = -7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fecund_status fecund_status;
#else
typedef int32_t fecund_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What became of a symbol or a packet.
enum fecund_intake
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FECUND_ACCEPTED = 0,
  FECUND_DUPLICATE = 1,
  // It completed its block.
  FECUND_COMPLETE = 2,
  // Its block was complete before it came.
  FECUND_UNNEEDED = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fecund_intake fecund_intake;
#else
typedef int32_t fecund_intake;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What became of some source symbols.
enum fecund_window_event_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // Their datagram has arrived or been rebuilt.
  FECUND_WINDOW_DATAGRAM = 0,
  // They are given up.
  FECUND_WINDOW_LOST = 1,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fecund_window_event_kind fecund_window_event_kind;
#else
typedef int32_t fecund_window_event_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// How a well-formed packet fits the stream. Those of a sender that has restarted are late, far or
// in conflict. To follow it, reset the decoder.
enum fecund_window_arrival
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // It was taken, and told something new.
  FECUND_WINDOW_NEW = 0,
  // It is a copy, or repair that is not needed.
  FECUND_WINDOW_REDUNDANT = 1,
  // It begins a little before the oldest symbol that is of use, and was dropped.
  FECUND_WINDOW_LATE = 2,
  // It lies further back, or more than `max_gap` ahead, and was dropped.
  FECUND_WINDOW_FAR = 3,
  // It contradicts earlier packets, and was dropped.
  FECUND_WINDOW_CONFLICT = 4,
  // It is a source packet that filled a gap and was delivered, but contradicts earlier repair.
  FECUND_WINDOW_NEW_IN_CONFLICT = 5,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fecund_window_arrival fecund_window_arrival;
#else
typedef int32_t fecund_window_arrival;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Rebuilds a block from its symbols, taken in any order.
typedef struct fecund_block_decoder fecund_block_decoder;

// Makes the repair symbols of blocks of one size. Source ESIs count from 0, repair ESIs from K.
typedef struct fecund_block_encoder fecund_block_encoder;

// What coders share: a kernel, threads, limits and a cache. They may outlive it.
typedef struct fecund_engine fecund_engine;

// Like a fecund_object_decoder, but it builds the object in the caller's buffer, and copies each
// source payload once. It does not check.
typedef struct fecund_in_place_decoder fecund_in_place_decoder;

// Rebuilds an object from its packets, taken in any order.
typedef struct fecund_object_decoder fecund_object_decoder;

// Turns an object into packets, each a payload ID and its symbols.
typedef struct fecund_object_encoder fecund_object_encoder;

// FEC Object Transmission Information: what a receiver must know of an object.
typedef struct fecund_oti fecund_oti;

// Makes any packet of an object on demand, without the object's data. No call waits or solves.
typedef struct fecund_prepared_encoder fecund_prepared_encoder;

// Puts an RTP stream in order and repairs it. Times are microseconds since any fixed moment.
typedef struct fecund_rtp_decoder fecund_rtp_decoder;

// Makes the SMPTE 2022-1 FEC packets of an RTP stream.
typedef struct fecund_rtp_encoder fecund_rtp_encoder;

// Makes the RaptorQ repair packets of an RTP stream, which go to the media port plus 2. Times are
// microseconds since any fixed moment.
typedef struct fecund_rtp_raptorq_encoder fecund_rtp_raptorq_encoder;

// Codes K data shards and P parity shards, of which any K give all the others. Shards are numbered
// from 0, the data first. All shards of a call must have one size, which is never zero, and is even
// for "rs-leopard". After an error no shard has changed.
typedef struct fecund_shard_coder fecund_shard_coder;

// Delivers each datagram once, as soon as it has arrived or can be rebuilt, so perhaps out of order.
typedef struct fecund_window_decoder fecund_window_decoder;

// Turns datagrams into source packets, and makes repair packets whenever it is asked. No packet
// says which kind it is, so send the two kinds to different ports, or mark them.
typedef struct fecund_window_encoder fecund_window_encoder;

// Names a symbol of an object, or the packet that begins with it.
typedef struct {
  uint32_t block;
  uint32_t esi;
} fecund_payload_id;

// Takes a packet, which is valid only during the call.
typedef void (*fecund_packet_callback)(void *context, const uint8_t *packet, size_t len);

// Takes a FEC packet for the media port plus `port_offset`: 2 for a column, 4 for a row.
typedef void (*fecund_fec_callback)(void *context, uint16_t port_offset, const uint8_t *packet, size_t len);

// What both ends of a stream with RaptorQ must agree on. All zeros is what GStreamer sends.
typedef struct {
  // T, or 0 for 1,408.
  uint32_t symbol_size;
  // Kmax, or 0 for the most that RFC 6681 allows.
  uint32_t max_block_symbols;
  // Whether each block is padded to Kmax symbols, as RFC 6681 has it.
  bool is_padded;
  // Whether the payload ID has format A, and not B.
  bool has_short_esis;
} fecund_rtp_raptorq_format;

// What a decoder may assume of the stream, and how long it waits. Begin with
// fecund_window_reception_default(), which suits any sender.
typedef struct {
  // The largest window that the sender may use, in symbols.
  size_t max_window;
  // The largest datagram. A low one helps to find where a datagram begins behind a lost one.
  size_t max_datagram_size;
  // The fewest symbols by which the window leaves one behind before that is given up.
  size_t patience;
  // The longest outage that the decoder follows, in symbols.
  uint32_t max_gap;
  // The ESI of the sender's first datagram.
  uint32_t first_esi;
  // Whether `first_esi` is known.
  bool has_first_esi;
  // Whether repair that is not needed is still checked for a conflict.
  bool verifies_repair;
} fecund_window_reception;

// What both ends of a sliding window (RFC 8681) must agree on, since no packet carries it.
typedef struct {
  // From 1 to 65,535 bytes.
  size_t symbol_size;
  // FECUND_WINDOW_GF256 or FECUND_WINDOW_GF2.
  uint8_t encoding_id;
  // The RFC's WSR, which the coders only carry, or 0 if it is not given.
  uint8_t window_size_ratio;
} fecund_window_format;

// Consecutive source symbols of a sliding window. Their ESIs wrap from 2^32 - 1 to 0.
typedef struct {
  // The ESI of the first.
  uint32_t esi;
  // How many they are.
  uint32_t symbols;
} fecund_window_span;

// A datagram, or a loss. For a loss, all that follows `span` is zero.
typedef struct {
  fecund_window_event_kind kind;
  fecund_window_span span;
  const uint8_t *bytes;
  size_t len;
  uint8_t flow;
  // Whether it was rebuilt from repair.
  bool is_recovered;
} fecund_window_event;

// Takes an event, which with its bytes is valid only during the call.
typedef void (*fecund_window_event_callback)(void *context, const fecund_window_event *event);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Both ends must agree on all parameters, except that RaptorQ ignores `repair_symbols`.
fecund_status fecund_block_encoder_new(const fecund_engine *engine, const char *code, uint32_t source_symbols, uint32_t repair_symbols, size_t symbol_size, fecund_block_encoder **encoder);

// Fills `repair` with whole repair symbols of `source`, from `first_esi` on.
fecund_status fecund_block_encode(const fecund_block_encoder *encoder, const uint8_t *source, size_t source_len, uint32_t first_esi, uint8_t *repair, size_t repair_len);

// Keeps what fecund_block_encoder_symbol() needs of a block, in place of any earlier one.
fecund_status fecund_block_encoder_load(fecund_block_encoder *encoder, const uint8_t *source, size_t source_len);

// Writes any symbol of the loaded block.
fecund_status fecund_block_encoder_symbol(const fecund_block_encoder *encoder, uint32_t esi, uint8_t *buffer, size_t capacity, size_t *len);

// The ESIs of a layer's repair flow. Layer 0 is the base layer, or the only one.
fecund_status fecund_block_encoder_flow(const fecund_block_encoder *encoder, uint32_t layer, uint32_t *first_esi, uint32_t *count);

void fecund_block_encoder_free(fecund_block_encoder *encoder);

// With `iterative`, it decodes by peeling alone and not by maximum likelihood.
fecund_status fecund_block_decoder_new(const fecund_engine *engine, const char *code, uint32_t source_symbols, uint32_t repair_symbols, size_t symbol_size, bool iterative, fecund_block_decoder **decoder);

// Takes a symbol, and with `decode` tries to decode if there may be enough. `intake` is optional.
fecund_status fecund_block_decoder_push(fecund_block_decoder *decoder, uint32_t esi, const uint8_t *symbol, size_t symbol_len, bool decode, fecund_intake *intake);

// Decodes, and writes the block.
fecund_status fecund_block_decode(fecund_block_decoder *decoder, uint8_t *buffer, size_t capacity, size_t *len);

// Decodes as many layers as it can, from the base layer up, and writes those.
fecund_status fecund_block_decode_layers(fecund_block_decoder *decoder, uint8_t *buffer, size_t capacity, size_t *len);

// Rebuilds the `missing` source symbols (ascending ESIs) in the caller's own block, with no
// copy. `repair` holds the symbols `repair_esis`. The decoder's own symbols play no part.
fecund_status fecund_block_decode_in_place(const fecund_block_decoder *decoder, uint8_t *block, size_t block_len, const uint32_t *missing, size_t missing_count, const uint32_t *repair_esis, size_t repair_count, const uint8_t *repair, size_t repair_len);

// Writes a source symbol that is at hand, even if the block as a whole has failed.
fecund_status fecund_block_decoder_symbol(const fecund_block_decoder *decoder, uint32_t esi, uint8_t *buffer, size_t capacity, size_t *len);

// How many more symbols are known to be needed. Zero means that decoding is worth a try.
fecund_status fecund_block_decoder_lacking(const fecund_block_decoder *decoder, uint32_t *lacking);

// Lists the ESIs of the source symbols that are not at hand, ascending. `capacity` and `*count`
// count ESIs.
fecund_status fecund_block_decoder_missing(const fecund_block_decoder *decoder, uint32_t *esis, size_t capacity, size_t *count);

// Forgets every symbol and keeps the memory, ready for another block.
fecund_status fecund_block_decoder_reset(fecund_block_decoder *decoder);

void fecund_block_decoder_free(fecund_block_decoder *decoder);

// Has a new or reset decoder hold its result against every symbol, also after the block is
// complete. Decoding, and a push with `decode`, then give FECUND_ERROR_CONTRADICTION if no block
// fits all the symbols. The decoder keeps them all the same. This finds faults, and does not
// authenticate. Such a decoder refuses to decode in place or scattered.
fecund_status fecund_block_decoder_set_checking(fecund_block_decoder *decoder, bool checking);

// Decodes and checks. `confirmed` is optional, and gets the number of different symbols beyond K,
// all of which agree with the block. With none, nothing was checked.
fecund_status fecund_block_decoder_check(fecund_block_decoder *decoder, uint64_t *confirmed);

// Like fecund_block_decode(), but finds the bad symbols and leaves them out. It succeeds only if
// each of the others is confirmed by the rest. After an error the decoder can be given more.
fecund_status fecund_block_decoder_correct(fecund_block_decoder *decoder, uint8_t *buffer, size_t capacity, size_t *len);

// Lists the ESIs of the bad symbols that correcting has found, ascending. `capacity` and `*count`
// count ESIs.
fecund_status fecund_block_decoder_bad_symbols(const fecund_block_decoder *decoder, uint32_t *esis, size_t capacity, size_t *count);

// As fecund_block_decoder_set_checking(), for each block. A block cannot be taken while a symbol
// contradicts it or has yet to be checked, and symbols that come after it was taken are not checked.
fecund_status fecund_object_decoder_set_checking(fecund_object_decoder *decoder, bool checking);

// Decodes and checks. `confirmed` is optional, and gets the sum over all blocks.
fecund_status fecund_object_decoder_check(fecund_object_decoder *decoder, uint64_t *confirmed);

// Corrects every block that can be, and succeeds if that completes the object.
fecund_status fecund_object_decoder_correct(fecund_object_decoder *decoder);

// Lists the bad symbols that correcting has found, ascending, even if it failed on other blocks.
// `capacity` and `*count` count IDs.
fecund_status fecund_object_decoder_bad_symbols(const fecund_object_decoder *decoder, fecund_payload_id *ids, size_t capacity, size_t *count);

// The version of the library that is running, such as "0.1.0". The string is never freed.
const char *fecund_version(void);

// An engine with the fastest kernel, no threads and the default limits.
fecund_status fecund_engine_new(fecund_engine **engine);

// Sets an option for coders made from now on: "threads" (0 is one a core), "cache_bytes", or a
// limit: "block_bytes", "memory", "encoder_memory", "matrix_entries", "open_blocks" or
// "solver_work".
fecund_status fecund_engine_set(fecund_engine *engine, const char *option, uint64_t value);

// Forces a kernel for coders made from now on, such as "avx2" or "portable".
fecund_status fecund_engine_set_kernel(fecund_engine *engine, const char *name);

// The name of the engine's kernel, or with null of this CPU's fastest. The string is never freed.
const char *fecund_engine_kernel(const fecund_engine *engine);

// Every free function takes null too.
void fecund_engine_free(fecund_engine *engine);

// The object is built at the start of `buffer`, which must stay valid until the decoder is freed.
// Between calls the caller may read it. The bytes of a block are final once that is complete.
fecund_status fecund_in_place_decoder_new(const fecund_engine *engine, const fecund_oti *oti, uint8_t *buffer, size_t len, fecund_in_place_decoder **decoder);

// As fecund_object_decoder_push().
fecund_status fecund_in_place_decoder_push(fecund_in_place_decoder *decoder, const uint8_t *packet, size_t len, bool decode, fecund_intake *intake, uint32_t *block);

// Decodes every block that can be. If it succeeds, the buffer holds the whole object.
fecund_status fecund_in_place_decode(fecund_in_place_decoder *decoder);

// Whether the buffer holds the whole object.
fecund_status fecund_in_place_decoder_is_complete(const fecund_in_place_decoder *decoder, bool *complete);

// Lists the ESIs of a block's source symbols that are not at hand, ascending. `capacity` and
// `*count` count ESIs.
fecund_status fecund_in_place_decoder_missing(const fecund_in_place_decoder *decoder, uint32_t block, uint32_t *esis, size_t capacity, size_t *count);

void fecund_in_place_decoder_free(fecund_in_place_decoder *decoder);

// `data` is not copied: it must stay valid and unchanged until the encoder is freed.
fecund_status fecund_object_encoder_new(const fecund_engine *engine, const fecund_oti *oti, const uint8_t *data, size_t len, fecund_object_encoder **encoder);

// Gives `send` the source packets and the OTI's repair packets, with the blocks interleaved.
fecund_status fecund_object_encode(fecund_object_encoder *encoder, fecund_packet_callback send, void *context);

// Gives `send` `count` repair packets of each block, from number `first` on, as far as the code has them.
fecund_status fecund_object_encode_repair(fecund_object_encoder *encoder, uint32_t first, uint32_t count, fecund_packet_callback send, void *context);

// Writes the packet that begins with this symbol.
fecund_status fecund_object_encoder_packet(const fecund_object_encoder *encoder, uint32_t block, uint32_t esi, uint8_t *buffer, size_t capacity, size_t *len);

void fecund_object_encoder_free(fecund_object_encoder *encoder);

// Its memory grows with the packets that it is given.
fecund_status fecund_object_decoder_new(const fecund_engine *engine, const fecund_oti *oti, fecund_object_decoder **decoder);

// Takes a packet, and with `decode` tries to decode its block if there may be enough. `intake`
// and `block`, the packet's block number, are optional. `block` is set after a contradiction too.
fecund_status fecund_object_decoder_push(fecund_object_decoder *decoder, const uint8_t *packet, size_t len, bool decode, fecund_intake *intake, uint32_t *block);

// Decodes every block that can be, and succeeds if that completes the object.
fecund_status fecund_object_decode(fecund_object_decoder *decoder);

// Decodes what is left, and writes the whole object. No block may have been taken.
fecund_status fecund_object_decoder_finish_into(fecund_object_decoder *decoder, uint8_t *buffer, size_t capacity, size_t *len);

// How many more symbols are known to be needed, over all blocks. Zero means that decoding is worth
// a try.
fecund_status fecund_object_decoder_lacking(const fecund_object_decoder *decoder, uint64_t *lacking);

// Lists the ESIs of a block's source symbols that are not at hand, ascending. `capacity` and
// `*count` count ESIs. `lacking` is optional, and gets how many more symbols the block is known to
// need, even if the list has no room.
fecund_status fecund_object_decoder_missing(const fecund_object_decoder *decoder, uint32_t block, uint32_t *esis, size_t capacity, size_t *count, uint32_t *lacking);

// Writes a decoded block, and frees its memory for later ones.
fecund_status fecund_object_decoder_take(fecund_object_decoder *decoder, uint32_t block, uint8_t *buffer, size_t capacity, size_t *len);

void fecund_object_decoder_free(fecund_object_decoder *decoder);

// Chooses the parameters for `length` bytes. 0 leaves the symbol or the block size to fecund.
fecund_status fecund_oti_new(const char *code, uint64_t length, size_t symbol_size, uint32_t block_symbols, int repair, double amount, fecund_oti **oti);

// As fecund_oti_new, with two optional aims for the repair at an expected loss. `mean_burst` is the
// mean length of a run of lost packets, by default 1 for independent losses. `failure_rate` is the
// share of objects that may fail, by default one in a million.
fecund_status fecund_oti_new_with(const char *code, uint64_t length, size_t symbol_size, uint32_t block_symbols, int repair, double amount, const double *mean_burst, const double *failure_rate, fecund_oti **oti);

// Writes the OTI in fecund's own form, or with `standard` as its scheme's RFC has it.
fecund_status fecund_oti_write(const fecund_oti *oti, bool standard, uint8_t *buffer, size_t capacity, size_t *len);

// Reads an OTI in the standard form of this FEC Encoding ID, or with -1 in fecund's own.
fecund_status fecund_oti_read(int encoding_id, const uint8_t *bytes, size_t len, fecund_oti **oti);

// The object's length, its number of blocks and its largest packet. Each is optional.
fecund_status fecund_oti_sizes(const fecund_oti *oti, uint64_t *length, uint32_t *blocks, size_t *max_packet_size);

// Where in the object a block starts, and its K. Each is optional.
fecund_status fecund_oti_block(const fecund_oti *oti, uint32_t block, uint64_t *offset, uint32_t *source_symbols);

void fecund_oti_free(fecund_oti *oti);

// An encoder for a matrix of L columns and D rows.
fecund_status fecund_rtp_encoder_new(const fecund_engine *engine, uint32_t columns, uint32_t rows, bool columns_only, bool staggered, fecund_rtp_encoder **encoder);

// Changes the matrix while the stream runs, from the next packet on. It first gives `send` the FEC
// of complete columns.
fecund_status fecund_rtp_encoder_set_matrix(fecund_rtp_encoder *encoder, uint32_t columns, uint32_t rows, bool columns_only, bool staggered, fecund_fec_callback send, void *context);

// Takes a media packet, and gives `send` the FEC packets that are due after it.
fecund_status fecund_rtp_encoder_push(fecund_rtp_encoder *encoder, const uint8_t *packet, size_t len, fecund_fec_callback send, void *context);

// Sends the FEC of complete columns now, for the end of a stream or a pause in it.
fecund_status fecund_rtp_encoder_flush(fecund_rtp_encoder *encoder, fecund_fec_callback send, void *context);

void fecund_rtp_encoder_free(fecund_rtp_encoder *encoder);

// A packet waits at most `latency` for a missing one. 0 means a window of 8,192 packets, or
// packets of up to 2,048 bytes.
fecund_status fecund_rtp_decoder_new(const fecund_engine *engine, uint64_t latency, size_t window_packets, size_t max_packet_size, fecund_rtp_decoder **decoder);

// As fecund_rtp_decoder_new, with a FECUND_PACING_ value. The optional `ssrc` is that of the only
// stream to follow. With the optional `raptorq`, the FEC is RaptorQ and not SMPTE 2022-1.
fecund_status fecund_rtp_decoder_new_with(const fecund_engine *engine, uint64_t latency, size_t window_packets, size_t max_packet_size, uint32_t pacing, const uint32_t *ssrc, const fecund_rtp_raptorq_format *raptorq, fecund_rtp_decoder **decoder);

// Takes a media packet, or with `is_fec` a FEC packet, and gives `deliver` what is ready.
fecund_status fecund_rtp_decoder_push(fecund_rtp_decoder *decoder, uint64_t now, bool is_fec, const uint8_t *packet, size_t len, fecund_packet_callback deliver, void *context);

// Gives up the waits that are over. The optional `deadline` is when to call again, or UINT64_MAX.
fecund_status fecund_rtp_decoder_poll(fecund_rtp_decoder *decoder, uint64_t now, fecund_packet_callback deliver, void *context, uint64_t *deadline);

// Recovers and delivers all that it can without waiting, for the end of a stream.
fecund_status fecund_rtp_decoder_flush(fecund_rtp_decoder *decoder, fecund_packet_callback deliver, void *context);

// Reads a counter: "received", "recovered", "lost", "late", "malformed", "duplicates", "fec",
// "restarts", "strays" or "rtcp".
fecund_status fecund_rtp_decoder_counter(const fecund_rtp_decoder *decoder, const char *name, uint64_t *value);

void fecund_rtp_decoder_free(fecund_rtp_decoder *decoder);

// Each block of `packets` media packets gets `repair` repair packets. A block closes
// `longest_time` after its first packet however few it has, where 0 means 400 ms.
fecund_status fecund_rtp_raptorq_encoder_new(const fecund_engine *engine, uint32_t packets, uint32_t repair, uint64_t longest_time, const fecund_rtp_raptorq_format *format, fecund_rtp_raptorq_encoder **encoder);

// Changes the blocks and their repair while the stream runs, from the open block on. The values
// are those of fecund_rtp_raptorq_encoder_new.
fecund_status fecund_rtp_raptorq_encoder_set_blocks(fecund_rtp_raptorq_encoder *encoder, uint32_t packets, uint32_t repair, uint64_t longest_time);

// Takes a media packet, and gives `send` the repair packets that are due.
fecund_status fecund_rtp_raptorq_encoder_push(fecund_rtp_raptorq_encoder *encoder, uint64_t now, const uint8_t *packet, size_t len, fecund_packet_callback send, void *context);

// Sends the repair that is due. The optional `deadline` is when to call again, or UINT64_MAX.
fecund_status fecund_rtp_raptorq_encoder_poll(fecund_rtp_raptorq_encoder *encoder, uint64_t now, fecund_packet_callback send, void *context, uint64_t *deadline);

// Closes the block and sends all the repair now, for the end of a stream.
fecund_status fecund_rtp_raptorq_encoder_flush(fecund_rtp_raptorq_encoder *encoder, fecund_packet_callback send, void *context);

void fecund_rtp_raptorq_encoder_free(fecund_rtp_raptorq_encoder *encoder);

// Like fecund_block_encode(), on symbols in buffers of their own. `source` has the K source symbols
// in order, and a short one counts as padded with zeros. A repair symbol is written to the start
// of each buffer in `repair`. After an error no buffer has changed.
fecund_status fecund_block_encode_scattered(const fecund_block_encoder *encoder, const struct iovec *source, size_t source_count, uint32_t first_esi, const struct iovec *repair, size_t repair_count);

// Rebuilds lost source symbols from symbols in buffers of their own. `received[i]` is the symbol
// `received_esis[i]`, in any order, and a short source symbol counts as padded with zeros. All T
// bytes of the symbol `lost_esis[i]` are written to `lost[i]`. The decoder's own symbols play no
// part, and after an error no buffer has changed.
fecund_status fecund_block_decode_scattered(const fecund_block_decoder *decoder, const uint32_t *received_esis, const struct iovec *received, size_t received_count, const uint32_t *lost_esis, const struct iovec *lost, size_t lost_count);

// Writes the packets with these IDs back to back, which is faster than a call for each.
fecund_status fecund_object_encoder_write_packets(const fecund_object_encoder *encoder, const fecund_payload_id *ids, size_t count, uint8_t *buffer, size_t capacity, size_t *len);

// Makes a block ready for repair packets on demand, which its first one would do otherwise. That
// takes about as long as encoding the block.
fecund_status fecund_object_encoder_prepare(const fecund_object_encoder *encoder, uint32_t block);

// Whether a block is prepared. This never waits.
fecund_status fecund_object_encoder_is_prepared(const fecund_object_encoder *encoder, uint32_t block, bool *prepared);

// Frees the memory of a prepared block. It can be prepared again.
fecund_status fecund_object_encoder_unload(fecund_object_encoder *encoder, uint32_t block);

// The bytes that freeing it would give back. The data and the engine's cache are left out.
fecund_status fecund_object_encoder_memory(const fecund_object_encoder *encoder, uint64_t *bytes);

// Prepares every block, and moves them all to a new encoder that does without the data. The old
// encoder must still be freed, and then the data may be.
fecund_status fecund_object_encoder_take_prepared(fecund_object_encoder *encoder, fecund_prepared_encoder **prepared);

// As fecund_object_encode().
fecund_status fecund_prepared_encode(const fecund_prepared_encoder *encoder, fecund_packet_callback send, void *context);

// Writes the packet that begins with this symbol.
fecund_status fecund_prepared_encoder_packet(const fecund_prepared_encoder *encoder, uint32_t block, uint32_t esi, uint8_t *buffer, size_t capacity, size_t *len);

// Writes the packets with these IDs back to back, which is faster than a call for each.
fecund_status fecund_prepared_encoder_write_packets(const fecund_prepared_encoder *encoder, const fecund_payload_id *ids, size_t count, uint8_t *buffer, size_t capacity, size_t *len);

// The bytes that freeing it would give back. The engine's cache is left out.
fecund_status fecund_prepared_encoder_memory(const fecund_prepared_encoder *encoder, uint64_t *bytes);

void fecund_prepared_encoder_free(fecund_prepared_encoder *encoder);

// A decoder whose object is to go to fecund_object_decoder_take_encoder(). It takes longer and
// about twice the memory, but each block is then solved only once.
fecund_status fecund_object_decoder_for_relay(const fecund_engine *engine, const fecund_oti *oti, fecund_object_decoder **decoder);

// Decodes what is left, and moves the whole object into a new encoder, which makes the same
// packets as the origin's. After an error the decoder keeps its symbols.
fecund_status fecund_object_decoder_take_encoder(fecund_object_decoder *decoder, fecund_prepared_encoder **encoder);

// As fecund_object_decoder_for_relay(), for one block.
fecund_status fecund_block_decoder_for_relay(const fecund_engine *engine, const char *code, uint32_t source_symbols, uint32_t repair_symbols, size_t symbol_size, fecund_block_decoder **decoder);

// Decodes, and moves the block into a new encoder that has it loaded. The decoder is then ready
// for another block. After an error it keeps its symbols.
fecund_status fecund_block_decoder_take_encoder(fecund_block_decoder *decoder, fecund_block_encoder **encoder);

// Fills `repair` with whole repair symbols of the loaded block, from `first_esi` on.
fecund_status fecund_block_encoder_repair_symbols(const fecund_block_encoder *encoder, uint32_t first_esi, uint8_t *repair, size_t repair_len);

// The bytes that freeing it would give back. The engine's cache is left out.
fecund_status fecund_block_encoder_memory(const fecund_block_encoder *encoder, uint64_t *bytes);

// The look-ups in the engine's cache that found their entry, those that did not, and the memory
// that the entries take. Each is optional.
fecund_status fecund_engine_cache_stats(const fecund_engine *engine, uint64_t *hits, uint64_t *misses, uint64_t *bytes);

// `scheme` names a Reed-Solomon scheme, such as "rs-isal".
fecund_status fecund_shard_coder_new(const fecund_engine *engine, const char *scheme, size_t data_shards, size_t parity_shards, fecund_shard_coder **coder);

// Writes the P parity shards of the K data shards.
fecund_status fecund_shards_encode(const fecund_shard_coder *coder, const struct iovec *data, size_t data_count, const struct iovec *parity, size_t parity_count);

// Sets `matches` to whether the P parity shards are those of the K data shards. After an error it
// is false.
fecund_status fecund_shards_verify(const fecund_shard_coder *coder, const struct iovec *data, size_t data_count, const struct iovec *parity, size_t parity_count, bool *matches);

// Computes just the wanted shards, data or parity, from at least K others. `present[i]` is shard
// number `present_indices[i]`, and shard `wanted_indices[i]` is written to `wanted[i]`.
fecund_status fecund_shards_rebuild(const fecund_shard_coder *coder, const size_t *present_indices, const struct iovec *present, size_t present_count, const size_t *wanted_indices, const struct iovec *wanted, size_t wanted_count);

// Overwrites the `missing` ones among all K + P `shards` with what they should hold. Every buffer
// must be writable.
fecund_status fecund_shards_rebuild_all(const fecund_shard_coder *coder, const struct iovec *shards, size_t shard_count, const size_t *missing, size_t missing_count);

// The same, but only for the data shards. The buffer of a missing parity shard may be empty.
fecund_status fecund_shards_rebuild_data(const fecund_shard_coder *coder, const struct iovec *shards, size_t shard_count, const size_t *missing, size_t missing_count);

// Brings the P parity shards up to date after data shard `index` has changed. "rs-leopard" has no
// such call, and gives an error.
fecund_status fecund_shards_update(const fecund_shard_coder *coder, size_t index, const uint8_t *old_shard, size_t old_len, const uint8_t *new_shard, size_t new_len, const struct iovec *parity, size_t parity_count);

void fecund_shard_coder_free(fecund_shard_coder *coder);

// The message of this thread's last error, valid until its next one. Never null.
const char *fecund_last_error(void);

// A window of up to 4,095 symbols, datagrams of up to 65,535 bytes, a patience of 128, a gap of up
// to 2^20, a first ESI of 0, and repair that is verified.
fecund_window_reception fecund_window_reception_default(void);

// A decoder that joins the stream at the first packet that it is given. `reception` is optional.
fecund_status fecund_window_decoder_new(const fecund_engine *engine, const fecund_window_format *format, const fecund_window_reception *reception, fecund_window_decoder **decoder);

// Takes a source packet of the stream with this flow ID, and gives `report` the events. `arrival`
// is optional.
fecund_status fecund_window_decoder_push_source(fecund_window_decoder *decoder, uint8_t flow, const uint8_t *packet, size_t len, fecund_window_event_callback report, void *context, fecund_window_arrival *arrival);

// Takes a repair packet, and gives `report` the events. `arrival` is optional.
fecund_status fecund_window_decoder_push_repair(fecund_window_decoder *decoder, const uint8_t *packet, size_t len, fecund_window_event_callback report, void *context, fecund_window_arrival *arrival);

// Gives up all that is missing, for the end of a stream.
fecund_status fecund_window_decoder_flush(fecund_window_decoder *decoder, fecund_window_event_callback report, void *context);

// Flushes, and then joins the next packet's stream, whose `first_esi` is optional.
fecund_status fecund_window_decoder_reset(fecund_window_decoder *decoder, const uint32_t *first_esi, fecund_window_event_callback report, void *context);

// The symbols from the oldest that is neither delivered nor given up to the newest that a packet
// has named. Their ESI is what to acknowledge. Before the first packet, `*is_known` is false and
// `*span` is not set.
fecund_status fecund_window_decoder_unsettled(const fecund_window_decoder *decoder, fecund_window_span *span, bool *is_known);

// The fewest further symbols with which it could rebuild all that it has not given up.
fecund_status fecund_window_decoder_lacking(const fecund_window_decoder *decoder, uint32_t *symbols);

// Reads a counter: "received", "recovered", "lost_symbols", "duplicates", "repair", "late", "far",
// "conflicts" or "refused".
fecund_status fecund_window_decoder_counter(const fecund_window_decoder *decoder, const char *name, uint64_t *value);

// The bytes that it holds.
fecund_status fecund_window_decoder_memory(const fecund_window_decoder *decoder, uint64_t *bytes);

void fecund_window_decoder_free(fecund_window_decoder *decoder);

// An encoder whose window has up to `max_window` symbols, from 1 to 4,095.
fecund_status fecund_window_encoder_new(const fecund_engine *engine, const fecund_window_format *format, size_t max_window, fecund_window_encoder **encoder);

// Adds a datagram of up to 65,535 bytes to the window, and gives `send` its source packet. `flow`
// tells apart the streams that share the encoder. It is not sent.
fecund_status fecund_window_encoder_push(fecund_window_encoder *encoder, uint8_t flow, const uint8_t *datagram, size_t len, fecund_packet_callback send, void *context);

// Gives `send` this many new repair packets, or none if the window is empty.
fecund_status fecund_window_encoder_repair(fecund_window_encoder *encoder, size_t packets, fecund_packet_callback send, void *context);

// Takes the symbols before `esi` out of the window, because they are acknowledged or too old.
fecund_status fecund_window_encoder_drop_before(fecund_window_encoder *encoder, uint32_t esi);

// Empties the window, and numbers the next source symbol `esi` and the next repair symbol `key`.
fecund_status fecund_window_encoder_restart(fecund_window_encoder *encoder, uint32_t esi, uint16_t key);

// Changes the most symbols in the window. If it has more now, the oldest leave.
fecund_status fecund_window_encoder_set_max_window(fecund_window_encoder *encoder, size_t symbols);

// Has each later repair symbol cover about (`threshold` + 1) / 16 of the window. Default: 15.
fecund_status fecund_window_encoder_set_density(fecund_window_encoder *encoder, uint8_t threshold);

// Puts this many symbols in each later repair packet. Default: 1.
fecund_status fecund_window_encoder_set_symbols_per_packet(fecund_window_encoder *encoder, size_t symbols);

// The symbols in the window. The next datagram begins where they end.
fecund_status fecund_window_encoder_window(const fecund_window_encoder *encoder, fecund_window_span *span);

// The bytes that it holds.
fecund_status fecund_window_encoder_memory(const fecund_window_encoder *encoder, uint64_t *bytes);

void fecund_window_encoder_free(fecund_window_encoder *encoder);

// The source symbols that a datagram of `length` bytes takes.
fecund_status fecund_window_format_symbols_for(const fecund_window_format *format, size_t length, size_t *symbols);

// Writes the FEC scheme-specific information (FSSI) as SDP has it, such as "E:1400,WSR:191".
// `*len` counts the terminating zero.
fecund_status fecund_window_format_to_fssi(const fecund_window_format *format, char *buffer, size_t capacity, size_t *len);

// Reads that text.
fecund_status fecund_window_format_from_fssi(uint8_t encoding_id, const char *fssi, fecund_window_format *format);

// Writes the FSSI in its three bytes.
fecund_status fecund_window_format_to_fssi_bytes(const fecund_window_format *format, uint8_t *buffer, size_t capacity, size_t *len);

// Reads those bytes.
fecund_status fecund_window_format_from_fssi_bytes(uint8_t encoding_id, const uint8_t *bytes, size_t len, fecund_window_format *format);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* FECUND_H */
