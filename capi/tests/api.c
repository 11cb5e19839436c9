// Every function of the C API but those of window.c, for every scheme, used rightly and wrongly.

#include <dirent.h>
#include <fecund.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "expect.h"

enum { K = 100, P = 20, T = 50 };

static const char *const CODES[] = {
    "raptorq", "ldpc-staircase n1=5", "ldpc-triangle", "gldpc", "rs-cauchy", "rs-vandermonde",
    "s-ldpc", "raptorq-la layers=40,60", "ff-ldgm field-entries=1", "smpte2022-1", "raptor",
    "rs-backblaze", "rs-isal", "rs-leopard",
};

static uint8_t source[K * T];

static int count_threads(void) {
    DIR *tasks = opendir("/proc/self/task");
    int entries = 0;
    while (readdir(tasks)) {
        entries++;
    }
    closedir(tasks);
    return entries - 2;
}

// Symbols 3 and 57 are lost, and every seventh packet is short.
static void scattered(const fecund_engine *engine, const char *code) {
    static uint8_t padded[K * T], expected[P * T], repair[P][T + 1], rebuilt[2][T];
    struct iovec packets[K + P], received[K + P], lost[2] = {{rebuilt[0], T}, {rebuilt[1], T}};
    uint32_t esis[K + P], lost_esis[2] = {3, 57}, first, count = 0;
    memset(padded, 0, sizeof padded);
    for (int i = 0; i < K + P; i++) {
        packets[i] = i < K ? (struct iovec){source + i * T, i % 7 == 3 ? (size_t)i / 3 : T} : (struct iovec){repair[i - K], T + 1};
        if (i < K) memcpy(padded + i * T, packets[i].iov_base, packets[i].iov_len);
    }
    fecund_block_encoder *encoder;
    fecund_block_decoder *decoder;
    OK(fecund_block_encoder_new(engine, code, K, P, T, &encoder));
    OK(fecund_block_decoder_new(engine, code, K, P, T, false, &decoder));
    OK(fecund_block_encode(encoder, padded, sizeof padded, K, expected, sizeof expected));
    OK(fecund_block_encode_scattered(encoder, packets, K, K, packets + K, P));
    for (int i = 0; i < P; i++) EXPECT(memcmp(repair[i], expected + i * T, T) == 0);
    EXPECT(fecund_block_encode_scattered(encoder, packets, K - 1, K, packets + K, P) < 0);
    FAILS(fecund_block_encode_scattered(encoder, packets, K, K, &(struct iovec){NULL, T}, 1), NULL, "repair");
    FAILS(fecund_block_encode_scattered(encoder, NULL, K, K, packets + K, P), NULL, "source");

    for (uint32_t i = 0; i < K + P; i++) {
        if (i == 3 || i == 57) continue;
        esis[count] = i;
        received[count++] = (struct iovec){packets[i].iov_base, i < K ? packets[i].iov_len : T};
    }
    FAILS(fecund_block_decode_scattered(decoder, esis, received, K - 1, lost_esis, lost, 2), NOT_ENOUGH, "1 more");
    OK(fecund_block_decode_scattered(decoder, esis, received, count, lost_esis, lost, 2));
    EXPECT(memcmp(rebuilt[0], padded + 3 * T, T) == 0 && memcmp(rebuilt[1], padded + 57 * T, T) == 0);

    size_t len;
    for (uint32_t i = 0; i < K - 1; i++) {
        OK(fecund_block_decoder_push(decoder, esis[i], esis[i] < K ? padded + esis[i] * T : expected, T, false, NULL));
    }
    OK(fecund_block_decoder_lacking(decoder, &first));
    FAILS(fecund_block_decoder_missing(decoder, NULL, 0, &len), LENGTH, "needs 2");
    OK(fecund_block_decoder_missing(decoder, esis, len, &len));
    EXPECT(first == 1 && len == 2 && esis[0] == 3 && esis[1] == 57);
    fecund_block_encoder_free(encoder);
    fecund_block_decoder_free(decoder);
}

static void what_an_object_lacks(const fecund_engine *engine) {
    fecund_oti *oti;
    fecund_object_decoder *decoder;
    uint32_t esis[3], lacking;
    uint64_t total;
    size_t count;
    OK(fecund_oti_new("raptorq", 6, 1, 3, FECUND_REPAIR_DEFAULT, 0, &oti));
    OK(fecund_object_decoder_new(engine, oti, &decoder));
    OK(fecund_object_decoder_push(decoder, (const uint8_t[]){1, 0, 0, 1, 'a'}, 5, true, NULL, NULL));
    OK(fecund_object_decoder_push(decoder, (const uint8_t[]){1, 0, 0, 9, 'b'}, 5, true, NULL, NULL));
    OK(fecund_object_decoder_lacking(decoder, &total));
    OK(fecund_object_decoder_missing(decoder, 1, esis, 3, &count, &lacking));
    EXPECT(total == 4 && lacking == 1 && count == 2 && esis[0] == 0 && esis[1] == 2);
    FAILS(fecund_object_decoder_missing(decoder, 0, esis, 2, &count, &lacking), LENGTH, "needs 3");
    EXPECT(count == 3 && lacking == 3);
    FAILS(fecund_object_decoder_missing(decoder, 2, esis, 3, &count, NULL), INVALID, "block");
    FAILS(fecund_object_decoder_lacking(NULL, &total), NULL, "decoder");
    fecund_object_decoder_free(decoder);
    fecund_oti_free(oti);
}

static void blocks(const fecund_engine *engine, const char *code) {
    uint8_t repair[P * T], block[K * T], symbol[T];
    size_t len;
    uint32_t first, count;
    fecund_intake intake;
    fecund_block_encoder *encoder;
    fecund_block_decoder *decoder;
    OK(fecund_block_encoder_new(engine, code, K, P, T, &encoder));
    OK(fecund_block_encode(encoder, source, sizeof source, K, repair, sizeof repair));
    FAILS(fecund_block_encode(encoder, source, sizeof source - 1, K, repair, sizeof repair), LENGTH, "source");
    FAILS(fecund_block_encode(encoder, source, SIZE_MAX, K, repair, sizeof repair), LENGTH, "source");
    FAILS(fecund_block_encode(encoder, source, sizeof source, K, NULL, T), NULL, "repair");
    OK(fecund_block_encoder_load(encoder, source, sizeof source));
    FAILS(fecund_block_encoder_symbol(encoder, K + 3, symbol, T - 1, &len), LENGTH, "needs 50");
    OK(fecund_block_encoder_symbol(encoder, K + 3, symbol, len, &len));
    EXPECT(memcmp(symbol, repair + 3 * T, T) == 0);
    OK(fecund_block_encoder_flow(encoder, 0, &first, &count));
    EXPECT(first >= K && count >= P);
    FAILS(fecund_block_encoder_flow(encoder, 2, &first, &count), INVALID, "layer");

    OK(fecund_block_decoder_new(engine, code, K, P, T, false, &decoder));
    for (uint32_t esi = 0; esi < K - 2; esi++) {
        OK(fecund_block_decoder_push(decoder, esi, source + esi * T, T, true, NULL));
    }
    OK(fecund_block_decoder_push(decoder, 0, source, T, true, &intake));
    EXPECT(intake == FECUND_DUPLICATE);
    FAILS(fecund_block_decoder_push(decoder, UINT32_MAX, source, T, true, NULL), INVALID, "ESI");
    FAILS(fecund_block_decode(decoder, block, sizeof block, &len), NOT_ENOUGH, "2 more");
    FAILS(fecund_block_decoder_symbol(decoder, K - 1, symbol, T, &len), NOT_ENOUGH, "not at hand");
    FAILS(fecund_block_decoder_symbol(decoder, K, symbol, T, &len), INVALID, "source symbol");
    OK(fecund_block_decoder_symbol(decoder, 7, symbol, T, &len));
    EXPECT(memcmp(symbol, source + 7 * T, T) == 0);
    OK(fecund_block_decode_layers(decoder, block, sizeof block, &len));
    EXPECT(len == (strstr(code, "layers") ? 40 * T : 0));
    uint32_t esis[P], missing[] = {K - 2, K - 1};
    for (uint32_t i = 0; i < P; i++) {
        esis[i] = K + i;
        OK(fecund_block_decoder_push(decoder, K + i, repair + i * T, T, i % 2, NULL));
    }
    FAILS(fecund_block_decode(decoder, NULL, 0, &len), LENGTH, "needs 5000");
    OK(fecund_block_decode(decoder, block, sizeof block, &len));
    EXPECT(len == sizeof source && memcmp(block, source, len) == 0);
    OK(fecund_block_decoder_reset(decoder));
    FAILS(fecund_block_decode(decoder, block, sizeof block, &len), NOT_ENOUGH, "100 more");

    memset(block + (K - 2) * T, 0, 2 * T);
    OK(fecund_block_decode_in_place(decoder, block, sizeof block, missing, 2, esis, P, repair, sizeof repair));
    EXPECT(memcmp(block, source, sizeof block) == 0);
    fecund_block_decoder_free(decoder);
    fecund_block_encoder_free(encoder);
}

static void store(void *decoder, const uint8_t *packet, size_t len) {
    OK(fecund_object_decoder_push(decoder, packet, len, false, NULL, NULL));
}

static void objects(const fecund_engine *engine, const char *code) {
    uint8_t packet[T + 6], block[K * T];
    size_t len;
    uint32_t k, number;
    uint64_t offset;
    fecund_intake intake;
    fecund_oti *oti;
    fecund_object_encoder *encoder;
    fecund_object_decoder *decoder;
    OK(fecund_oti_new(code, sizeof source, T, K, FECUND_REPAIR_SYMBOLS, P, &oti));
    OK(fecund_oti_block(oti, 0, &offset, &k));
    EXPECT(offset == 0 && k == K);
    FAILS(fecund_object_encoder_new(engine, oti, source, 1, &encoder), LENGTH, "object");
    EXPECT(encoder == NULL);
    OK(fecund_object_encoder_new(engine, oti, source, sizeof source, &encoder));
    OK(fecund_object_decoder_new(engine, oti, &decoder));
    fecund_oti_free(oti);
    for (uint32_t esi = 1; esi < K; esi++) {
        OK(fecund_object_encoder_packet(encoder, 0, esi, packet, sizeof packet, &len));
        OK(fecund_object_decoder_push(decoder, packet, len, true, &intake, &number));
        EXPECT(intake == FECUND_ACCEPTED && number == 0);
    }
    FAILS(fecund_object_encoder_packet(encoder, 0, K, packet, T, &len), LENGTH, "needs");
    FAILS(fecund_object_decoder_push(decoder, packet, 3, true, NULL, NULL), LENGTH, "packet");
    FAILS(fecund_object_decode(decoder), NOT_ENOUGH, "1 more");
    OK(fecund_object_encode_repair(encoder, 0, P, store, decoder));
    OK(fecund_object_decode(decoder));
    FAILS(fecund_object_decoder_take(decoder, 0, block, 1, &len), LENGTH, "needs");
    OK(fecund_object_decoder_take(decoder, 0, block, sizeof block, &len));
    EXPECT(memcmp(block, source, sizeof block) == 0);
    FAILS(fecund_object_decoder_take(decoder, 0, block, sizeof block, &len), INVALID, "taken");
    fecund_object_decoder_free(decoder);
    fecund_object_encoder_free(encoder);
}

static uint8_t next_sequence;

static void deliver(void *context, const uint8_t *packet, size_t len) {
    (void)context;
    EXPECT(len == 13 && packet[3] == next_sequence && packet[12] == (next_sequence ^ 0x5A));
    next_sequence++;
}

static void forward(void *decoder, uint16_t port_offset, const uint8_t *packet, size_t len) {
    EXPECT(port_offset == (packet[24] & 0x40 ? 4 : 2));
    OK(fecund_rtp_decoder_push(decoder, 0, true, packet, len, deliver, NULL));
}

static void streams(const fecund_engine *engine) {
    fecund_rtp_encoder *encoder;
    fecund_rtp_decoder *decoder;
    uint64_t value;
    FAILS(fecund_rtp_encoder_new(engine, 0, 5, false, false, &encoder), INVALID, "columns");
    OK(fecund_rtp_encoder_new(engine, 5, 5, false, false, &encoder));
    OK(fecund_rtp_decoder_new(engine, 1000, 256, 0, &decoder));
    for (uint8_t sequence = 0; sequence < 50; sequence++) {
        uint8_t packet[13] = {0x80, 33, 0, sequence, [12] = (uint8_t)(sequence ^ 0x5A)};
        if (sequence < 30 || sequence >= 35) {
            OK(fecund_rtp_decoder_push(decoder, 0, false, packet, sizeof packet, deliver, NULL));
        }
        OK(fecund_rtp_encoder_push(encoder, packet, sizeof packet, forward, decoder));
    }
    OK(fecund_rtp_encoder_flush(encoder, forward, decoder));
    OK(fecund_rtp_decoder_poll(decoder, 1, deliver, NULL, &value));
    EXPECT(value == 1000);
    OK(fecund_rtp_decoder_flush(decoder, deliver, NULL));
    OK(fecund_rtp_decoder_counter(decoder, "recovered", &value));
    EXPECT(value == 5 && next_sequence == 50);
    FAILS(fecund_rtp_decoder_counter(decoder, "eaten", &value), INVALID, "eaten");
    FAILS(fecund_rtp_decoder_flush(decoder, NULL, NULL), NULL, "callback");
    fecund_rtp_decoder_free(decoder);
    fecund_rtp_encoder_free(encoder);
}

static void forward_repair(void *decoder, const uint8_t *packet, size_t len) {
    EXPECT(len == 12 + 7 + 32);
    OK(fecund_rtp_decoder_push(decoder, 0, true, packet, len, deliver, NULL));
}

static void raptorq_streams(const fecund_engine *engine) {
    const fecund_rtp_raptorq_format format = {.symbol_size = 32};
    const uint32_t ssrc = 0;
    fecund_rtp_raptorq_encoder *encoder;
    fecund_rtp_decoder *decoder;
    uint64_t value;
    next_sequence = 0;
    FAILS(fecund_rtp_raptorq_encoder_new(engine, 0, 5, 0, &format, &encoder), INVALID, "packets");
    FAILS(fecund_rtp_raptorq_encoder_new(engine, 20, 10, 0, NULL, &encoder), NULL, "format");
    FAILS(fecund_rtp_decoder_new_with(engine, 1, 0, 0, 3, NULL, NULL, &decoder), INVALID, "pacing");
    OK(fecund_rtp_raptorq_encoder_new(engine, 20, 10, 5000, &format, &encoder));
    OK(fecund_rtp_decoder_new_with(engine, 1000, 256, 0, FECUND_PACING_CONSTANT_DELAY, &ssrc, &format, &decoder));
    const uint8_t stray[13] = {0x80, 33, [11] = 9};
    OK(fecund_rtp_decoder_push(decoder, 0, false, stray, sizeof stray, deliver, NULL));
    for (uint8_t sequence = 0; sequence < 50; sequence++) {
        uint8_t packet[13] = {0x80, 33, 0, sequence, [12] = (uint8_t)(sequence ^ 0x5A)};
        if (sequence < 25 || sequence >= 33) {
            OK(fecund_rtp_decoder_push(decoder, 0, false, packet, sizeof packet, deliver, NULL));
        }
        OK(fecund_rtp_raptorq_encoder_push(encoder, 0, packet, sizeof packet, forward_repair, decoder));
    }
    OK(fecund_rtp_raptorq_encoder_poll(encoder, 0, forward_repair, decoder, &value));
    EXPECT(value == 500);
    OK(fecund_rtp_raptorq_encoder_flush(encoder, forward_repair, decoder));
    OK(fecund_rtp_decoder_poll(decoder, 1000, deliver, NULL, &value));
    EXPECT(value == UINT64_MAX && next_sequence == 50);
    OK(fecund_rtp_decoder_counter(decoder, "strays", &value));
    EXPECT(value == 1);
    fecund_rtp_decoder_free(decoder);
    fecund_rtp_raptorq_encoder_free(encoder);
}

static void count_fec(void *count, uint16_t port_offset, const uint8_t *packet, size_t len) {
    EXPECT(port_offset == 2 && packet != NULL && len > 0);
    ++*(unsigned *)count;
}

static void count_repair(void *count, const uint8_t *packet, size_t len) {
    count_fec(count, 2, packet, len);
}

static void changing_repair(const fecund_engine *engine) {
    const fecund_rtp_raptorq_format format = {.symbol_size = 16};
    fecund_rtp_encoder *matrix;
    fecund_rtp_raptorq_encoder *raptorq;
    unsigned columns = 0, repair = 0;
    OK(fecund_rtp_encoder_new(engine, 2, 10, true, false, &matrix));
    OK(fecund_rtp_raptorq_encoder_new(engine, 20, 1, 0, &format, &raptorq));
    for (uint8_t sequence = 0; sequence < 40; sequence++) {
        if (sequence == 20) {
            FAILS(fecund_rtp_encoder_set_matrix(matrix, 0, 4, true, false, count_fec, &columns), INVALID, "columns");
            FAILS(fecund_rtp_raptorq_encoder_set_blocks(raptorq, 0, 3, 0), INVALID, "packets");
            OK(fecund_rtp_encoder_set_matrix(matrix, 5, 4, true, false, count_fec, &columns));
            OK(fecund_rtp_raptorq_encoder_set_blocks(raptorq, 10, 3, 0));
        }
        const uint8_t packet[13] = {0x80, 33, 0, sequence};
        OK(fecund_rtp_encoder_push(matrix, packet, sizeof packet, count_fec, &columns));
        OK(fecund_rtp_raptorq_encoder_push(raptorq, 0, packet, sizeof packet, count_repair, &repair));
    }
    OK(fecund_rtp_encoder_flush(matrix, count_fec, &columns));
    OK(fecund_rtp_raptorq_encoder_flush(raptorq, count_repair, &repair));
    EXPECT(columns == 2 + 5 && repair == 1 + 2 * 3);
    fecund_rtp_encoder_free(matrix);
    fecund_rtp_raptorq_encoder_free(raptorq);
}

static void shards(fecund_engine *engine) {
    uint8_t bytes[5][4] = {"one", "two", "six"}, whole[5][4], rebuilt[4];
    struct iovec all[5], output = {rebuilt, 4};
    for (int i = 0; i < 5; i++) all[i] = (struct iovec){bytes[i], 4};
    fecund_shard_coder *coder;
    bool matches;
    FAILS(fecund_shard_coder_new(engine, "raptorq", 3, 2, &coder), INVALID, "shards");
    OK(fecund_shard_coder_new(engine, "rs-isal", 3, 2, &coder));
    OK(fecund_shards_encode(coder, all, 3, all + 3, 2));
    OK(fecund_shards_update(coder, 1, bytes[1], 4, (const uint8_t *)"ten", 4, all + 3, 2));
    OK(fecund_shards_verify(coder, all, 3, all + 3, 2, &matches));
    EXPECT(!matches);
    memcpy(bytes[1], "ten", 4);
    OK(fecund_shards_verify(coder, all, 3, all + 3, 2, &matches));
    EXPECT(matches);

    const size_t missing[] = {0, 4, 1}, present[] = {1, 2, 3};
    memcpy(whole, bytes, sizeof whole);
    memset(bytes[0], 0, 4);
    memset(bytes[4], 0, 4);
    OK(fecund_shards_rebuild(coder, present, all + 1, 3, missing + 1, &output, 1));
    EXPECT(memcmp(rebuilt, whole[4], 4) == 0);
    OK(fecund_shards_rebuild_data(coder, all, 5, missing, 2));
    EXPECT(memcmp(bytes, whole, 16) == 0 && memcmp(bytes[4], whole[4], 4) != 0);
    OK(fecund_shards_rebuild_all(coder, all, 5, missing, 2));
    EXPECT(memcmp(bytes, whole, sizeof whole) == 0);

    FAILS(fecund_shards_rebuild_all(coder, all, 5, missing, 3), NOT_ENOUGH, "1 more");
    FAILS(fecund_shards_encode(NULL, all, 3, all + 3, 2), NULL, "coder");
    all[2].iov_len = 0;
    FAILS(fecund_shards_rebuild_all(coder, all, 5, missing, 2), LENGTH, "0 bytes");
    fecund_shard_coder_free(coder);
}

static void null_handles(void) {
    uint8_t byte = 0;
    size_t len;
    uint32_t number;
    uint64_t value;
    fecund_block_encoder *block_encoder;
    fecund_block_decoder *block_decoder;
    fecund_object_encoder *object_encoder;
    fecund_object_decoder *object_decoder;
    fecund_rtp_encoder *rtp_encoder;
    fecund_rtp_decoder *rtp_decoder;
    const fecund_status statuses[] = {
        fecund_engine_new(NULL),
        fecund_engine_set(NULL, "memory", 1),
        fecund_engine_set_kernel(NULL, "portable"),
        fecund_block_encoder_new(NULL, "raptorq", 1, 1, 1, &block_encoder),
        fecund_block_encode(NULL, &byte, 1, 1, NULL, 0),
        fecund_block_encoder_load(NULL, &byte, 1),
        fecund_block_encoder_symbol(NULL, 0, &byte, 1, &len),
        fecund_block_encoder_flow(NULL, 0, &number, &number),
        fecund_block_decoder_new(NULL, NULL, 1, 1, 1, false, &block_decoder),
        fecund_block_decoder_push(NULL, 0, &byte, 1, true, NULL),
        fecund_block_decode(NULL, &byte, 1, &len),
        fecund_block_decode_layers(NULL, &byte, 1, &len),
        fecund_block_decode_in_place(NULL, &byte, 1, NULL, 0, NULL, 0, NULL, 0),
        fecund_block_decoder_symbol(NULL, 0, &byte, 1, &len),
        fecund_block_decoder_reset(NULL),
        fecund_oti_new("raptorq", 1, 0, 0, FECUND_REPAIR_DEFAULT, 0, NULL),
        fecund_oti_write(NULL, false, &byte, 1, &len),
        fecund_oti_read(6, &byte, 1, NULL),
        fecund_oti_sizes(NULL, NULL, NULL, NULL),
        fecund_oti_block(NULL, 0, NULL, NULL),
        fecund_object_encoder_new(NULL, NULL, &byte, 1, &object_encoder),
        fecund_object_encode(NULL, store, NULL),
        fecund_object_encode_repair(NULL, 0, 1, store, NULL),
        fecund_object_encoder_packet(NULL, 0, 0, &byte, 1, &len),
        fecund_object_decoder_new(NULL, NULL, &object_decoder),
        fecund_object_decoder_push(NULL, &byte, 1, true, NULL, NULL),
        fecund_object_decode(NULL),
        fecund_object_decoder_take(NULL, 0, &byte, 1, &len),
        fecund_rtp_encoder_new(NULL, 4, 4, false, false, &rtp_encoder),
        fecund_rtp_encoder_push(NULL, &byte, 1, forward, NULL),
        fecund_rtp_encoder_flush(NULL, forward, NULL),
        fecund_rtp_encoder_set_matrix(NULL, 4, 4, false, false, forward, NULL),
        fecund_rtp_raptorq_encoder_set_blocks(NULL, 1, 1, 0),
        fecund_rtp_decoder_new(NULL, 0, 0, 0, &rtp_decoder),
        fecund_rtp_decoder_push(NULL, 0, false, &byte, 1, deliver, NULL),
        fecund_rtp_decoder_poll(NULL, 0, deliver, NULL, NULL),
        fecund_rtp_decoder_flush(NULL, deliver, NULL),
        fecund_rtp_decoder_counter(NULL, "lost", &value),
        fecund_rtp_raptorq_encoder_push(NULL, 0, &byte, 1, deliver, NULL),
        fecund_rtp_raptorq_encoder_poll(NULL, 0, deliver, NULL, NULL),
        fecund_rtp_raptorq_encoder_flush(NULL, deliver, NULL),
    };
    for (size_t i = 0; i < sizeof statuses / sizeof *statuses; i++) {
        EXPECT(statuses[i] == FECUND_ERROR_NULL);
    }
    fecund_engine_free(NULL);
    fecund_block_decoder_free(NULL);
}

// One source symbol is lost, one has a flipped bit, and 19 are to spare.
static void checked_block(const fecund_engine *engine) {
    static uint8_t symbols[(K + P) * T], block[K * T], fresh[2 * T];
    fecund_block_encoder *encoder, *relay;
    fecund_block_decoder *decoder;
    uint64_t confirmed, bytes;
    uint32_t bad[2];
    size_t len;
    memcpy(symbols, source, sizeof source);
    OK(fecund_block_encoder_new(engine, "raptorq", K, P, T, &encoder));
    OK(fecund_block_encode(encoder, source, sizeof source, K, symbols + K * T, P * T));
    symbols[7 * T] ^= 1;

    OK(fecund_block_decoder_for_relay(engine, "raptorq", K, P, T, &decoder));
    FAILS(fecund_block_decoder_check(decoder, &confirmed), INVALID, "does not check");
    OK(fecund_block_decoder_set_checking(decoder, true));
    for (uint32_t esi = 1; esi < K + P; esi++) {
        OK(fecund_block_decoder_push(decoder, esi, symbols + esi * T, T, false, NULL));
    }
    FAILS(fecund_block_decoder_set_checking(decoder, false), INVALID, "empty");
    FAILS(fecund_block_decoder_check(decoder, NULL), CONTRADICTION, "contradict");
    FAILS(fecund_block_decode(decoder, block, sizeof block, &len), CONTRADICTION, "contradict");
    FAILS(fecund_block_decoder_take_encoder(decoder, &relay), CONTRADICTION, "contradict");
    EXPECT(relay == NULL);
    FAILS(fecund_block_decoder_correct(decoder, block, 1, &len), LENGTH, "5000");
    OK(fecund_block_decoder_correct(decoder, block, sizeof block, &len));
    EXPECT(len == sizeof source && memcmp(block, source, len) == 0);
    FAILS(fecund_block_decoder_bad_symbols(decoder, NULL, 0, &len), LENGTH, "needs 1");
    OK(fecund_block_decoder_bad_symbols(decoder, bad, 2, &len));
    OK(fecund_block_decoder_check(decoder, &confirmed));
    EXPECT(len == 1 && bad[0] == 7 && confirmed == P - 2);

    OK(fecund_block_decoder_take_encoder(decoder, &relay));
    OK(fecund_block_encoder_repair_symbols(relay, K + 3, fresh, sizeof fresh));
    OK(fecund_block_encoder_memory(relay, &bytes));
    EXPECT(memcmp(fresh, symbols + (K + 3) * T, sizeof fresh) == 0 && bytes > sizeof source);
    FAILS(fecund_block_encoder_repair_symbols(encoder, K, fresh, sizeof fresh), INVALID, "no block");
    fecund_block_encoder_free(relay);
    fecund_block_encoder_free(encoder);
    fecund_block_decoder_free(decoder);
}

static void count_packet(void *count, const uint8_t *packet, size_t len) {
    (void)packet;
    *(size_t *)count += len == 4 + T;
}

// An origin serves two blocks, a relay corrects them, and a client takes them from the relay.
static void origin_relay_and_client(const fecund_engine *engine) {
    enum { COUNT = 120, SIZE = 4 + T };
    static uint8_t burst[COUNT * SIZE], again[COUNT * SIZE], object[K * T + 1];
    fecund_payload_id ids[COUNT], bad[2];
    fecund_oti *oti;
    fecund_object_encoder *origin;
    fecund_prepared_encoder *cached, *relayed;
    uint64_t before, after, confirmed, hits;
    bool answer;
    size_t len;
    for (uint32_t i = 0; i < COUNT; i++) ids[i] = (fecund_payload_id){i % 2, 20 + i / 2};
    OK(fecund_oti_new("raptorq", sizeof source, T, K / 2, FECUND_REPAIR_SYMBOLS, 5, &oti));
    OK(fecund_object_encoder_new(engine, oti, source, sizeof source, &origin));
    OK(fecund_object_encoder_prepare(origin, 1));
    FAILS(fecund_object_encoder_prepare(origin, 2), INVALID, "block");
    OK(fecund_object_encoder_is_prepared(origin, 1, &answer));
    OK(fecund_object_encoder_memory(origin, &before));
    OK(fecund_object_encoder_unload(origin, 1));
    OK(fecund_object_encoder_memory(origin, &after));
    EXPECT(answer && before >= after + sizeof source / 2);
    OK(fecund_object_encoder_is_prepared(origin, 1, &answer));
    EXPECT(!answer);
    FAILS(fecund_object_encoder_write_packets(origin, ids, COUNT, burst, 9, &len), LENGTH, "needs");
    EXPECT(len == sizeof burst);
    FAILS(fecund_object_encoder_write_packets(origin, NULL, 1, burst, 9, &len), NULL, "ids");
    OK(fecund_object_encoder_write_packets(origin, ids, COUNT, burst, sizeof burst, &len));
    OK(fecund_object_encoder_take_prepared(origin, &cached));
    fecund_object_encoder_free(origin);
    OK(fecund_prepared_encoder_packet(cached, 1, 79, again, sizeof again, &len));
    EXPECT(len == SIZE && memcmp(again, burst + (COUNT - 1) * SIZE, SIZE) == 0);
    FAILS(fecund_prepared_encoder_packet(cached, 2, 0, again, sizeof again, &len), INVALID, "block");
    len = 0;
    OK(fecund_prepared_encode(cached, count_packet, &len));
    OK(fecund_prepared_encoder_memory(cached, &after));
    OK(fecund_engine_cache_stats(engine, &hits, NULL, &before));
    EXPECT(len == K + 10 && after > sizeof source && hits > 0 && before > 0);

    fecund_object_decoder *relay;
    OK(fecund_object_decoder_for_relay(engine, oti, &relay));
    OK(fecund_object_decoder_set_checking(relay, true));
    burst[3 * SIZE + 9] ^= 1;
    for (int i = 0; i < COUNT; i++) OK(fecund_object_decoder_push(relay, burst + i * SIZE, SIZE, false, NULL, NULL));
    burst[3 * SIZE + 9] ^= 1;
    FAILS(fecund_object_decoder_check(relay, &confirmed), CONTRADICTION, "block 1");
    FAILS(fecund_object_decoder_finish_into(relay, object, sizeof object, &len), CONTRADICTION, "block 1");
    FAILS(fecund_object_decoder_take(relay, 1, object, sizeof object, &len), INVALID, "check");
    OK(fecund_object_decoder_correct(relay));
    OK(fecund_object_decoder_bad_symbols(relay, bad, 2, &len));
    OK(fecund_object_decoder_check(relay, &confirmed));
    EXPECT(len == 1 && bad[0].block == 1 && bad[0].esi == 21 && confirmed == COUNT - K - 1);
    OK(fecund_object_decoder_finish_into(relay, object, sizeof object, &len));
    EXPECT(len == sizeof source && memcmp(object, source, len) == 0);
    OK(fecund_object_decoder_take_encoder(relay, &relayed));
    OK(fecund_prepared_encoder_write_packets(relayed, ids, COUNT, again, sizeof again, &len));
    EXPECT(memcmp(again, burst, sizeof burst) == 0);

    fecund_in_place_decoder *client;
    uint32_t missing[K], block;
    memset(object, 0xEE, sizeof object);
    FAILS(fecund_in_place_decoder_new(engine, oti, object, 9, &client), LENGTH, "5000");
    FAILS(fecund_in_place_decoder_new(engine, oti, NULL, sizeof object, &client), NULL, "buffer");
    OK(fecund_in_place_decoder_new(engine, oti, object, sizeof object, &client));
    FAILS(fecund_in_place_decode(client), NOT_ENOUGH, "100 more");
    for (int i = 0; i < COUNT; i++) OK(fecund_in_place_decoder_push(client, again + i * SIZE, SIZE, i % 2, NULL, &block));
    OK(fecund_in_place_decoder_missing(client, 0, missing, K, &len));
    OK(fecund_in_place_decoder_is_complete(client, &answer));
    EXPECT(block == 1 && len == 20 && missing[19] == 19 && !answer);
    OK(fecund_in_place_decode(client));
    OK(fecund_in_place_decoder_is_complete(client, &answer));
    EXPECT(answer && memcmp(object, source, sizeof source) == 0 && object[K * T] == 0xEE);

    fecund_in_place_decoder_free(client);
    fecund_object_decoder_free(relay);
    fecund_prepared_encoder_free(relayed);
    fecund_prepared_encoder_free(cached);
    fecund_oti_free(oti);
}

static size_t packets_for(const fecund_engine *engine, const double *mean_burst, const double *failure_rate) {
    fecund_oti *oti;
    fecund_object_encoder *encoder;
    size_t count = 0;
    OK(fecund_oti_new_with("raptorq", sizeof source, T, 0, FECUND_REPAIR_EXPECTED_LOSS, 0.05, mean_burst, failure_rate, &oti));
    OK(fecund_object_encoder_new(engine, oti, source, sizeof source, &encoder));
    OK(fecund_object_encode(encoder, count_packet, &count));
    fecund_object_encoder_free(encoder);
    fecund_oti_free(oti);
    return count;
}

static void aims(const fecund_engine *engine) {
    size_t usual = packets_for(engine, NULL, NULL);
    EXPECT(packets_for(engine, &(double){1}, &(double){1e-6}) == usual);
    EXPECT(packets_for(engine, &(double){4}, NULL) > usual);
    EXPECT(packets_for(engine, NULL, &(double){0.01}) < usual);
    fecund_oti *oti;
    FAILS(fecund_oti_new_with("raptorq", 1, 0, 0, FECUND_REPAIR_DEFAULT, 0, &(double){0}, NULL, &oti), INVALID, "mean burst");
    FAILS(fecund_oti_new_with("raptorq", 1, 0, 0, FECUND_REPAIR_DEFAULT, 0, NULL, &(double){0}, &oti), INVALID, "failure rate");
}

int main(void) {
    for (size_t i = 0; i < sizeof source; i++) {
        source[i] = (uint8_t)(i * 2654435761u >> 13);
    }
    EXPECT(strcmp(fecund_last_error(), "") == 0);
    fecund_engine *engine;
    OK(fecund_engine_new(&engine));
    for (size_t i = 0; i < sizeof CODES / sizeof *CODES; i++) {
        blocks(engine, CODES[i]);
        scattered(engine, CODES[i]);
        objects(engine, CODES[i]);
    }
    what_an_object_lacks(engine);
    checked_block(engine);
    origin_relay_and_client(engine);
    EXPECT(strcmp(fecund_version(), INSTALLED_VERSION) == 0);
    EXPECT(strcmp(fecund_engine_kernel(engine), fecund_engine_kernel(NULL)) == 0);
    OK(fecund_engine_set_kernel(engine, fecund_engine_kernel(NULL)));
    streams(engine);
    raptorq_streams(engine);
    changing_repair(engine);
    shards(engine);
    null_handles();
    aims(engine);

    const uint8_t standard[12] = {0, 0, 1, 0, 0, 0, 0, 64, 2, 0, 1, 4};
    uint8_t written[12];
    size_t len;
    fecund_oti *oti;
    OK(fecund_oti_read(6, standard, sizeof standard, &oti));
    OK(fecund_oti_write(oti, true, written, sizeof written, &len));
    EXPECT(memcmp(written, standard, sizeof standard) == 0);
    fecund_oti_free(oti);
    FAILS(fecund_oti_new("raptorq n1=3", 1, 0, 0, FECUND_REPAIR_DEFAULT, 0, &oti), INVALID, "n1");
    FAILS(fecund_oti_new("raptorq", 1, 0, 0, 9, 0, &oti), INVALID, "repair");

    fecund_block_decoder *decoder;
    FAILS(fecund_block_decoder_new(engine, "raptorq", K, P, T, true, &decoder), INVALID, "iterative");
    OK(fecund_engine_set(engine, "block_bytes", 100));
    FAILS(fecund_block_decoder_new(engine, "raptorq", K, P, T, false, &decoder), LIMIT, "block_bytes");
    FAILS(fecund_engine_set(engine, "colour", 1), INVALID, "colour");
    FAILS(fecund_engine_set_kernel(engine, "mmx"), INVALID, "mmx");
    OK(fecund_engine_set_kernel(engine, "portable"));
    EXPECT(strcmp(fecund_engine_kernel(engine), "portable") == 0);

    EXPECT(count_threads() == 1);
    OK(fecund_engine_set(engine, "threads", 3));
    EXPECT(count_threads() == 3);
    fecund_engine_free(engine);
    printf("%d checks of the C API hold\n", passed);
    return 0;
}
