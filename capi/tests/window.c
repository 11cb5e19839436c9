// The sliding window's functions, used rightly and wrongly. Its argument is the file of vectors.

#define _POSIX_C_SOURCE 200809L // For popen.

#include "expect.h"

enum { LARGEST = 3000 };

static const fecund_window_format FORMAT = {16, FECUND_WINDOW_GF256, 0};

typedef struct {
    uint8_t bytes[LARGEST];
    size_t len;
} Packet;

// The number of events, and a copy of the last.
typedef struct {
    int count;
    fecund_window_event last;
    Packet datagram;
} Events;

static void keep(void *context, const uint8_t *bytes, size_t len) {
    Packet *packet = context;
    EXPECT(len <= LARGEST);
    if (len > 0) memcpy(packet->bytes, bytes, len);
    packet->len = len;
}

static void note(void *context, const fecund_window_event *event) {
    Events *events = context;
    events->count++;
    events->last = *event;
    keep(&events->datagram, event->bytes, event->len);
}

static void write_to(void *file, const uint8_t *packet, size_t len) {
    EXPECT(fwrite(packet, 1, len, file) == len);
}

// The generator of tests/vectors/README.md.
static void fill(Packet *packet, size_t len, uint32_t *state) {
    EXPECT(len <= LARGEST);
    for (packet->len = 0; packet->len < len; packet->len++) {
        *state = *state * 1664525u + 1013904223u;
        packet->bytes[packet->len] = *state >> 24;
    }
}

static uint32_t number(const char *line, const char *name) {
    const char *at = strstr(line, name);
    EXPECT(at);
    return strtoul(strchr(at, ':') + 1, NULL, 10);
}

static void vector(const fecund_engine *engine, const char *line) {
    fecund_window_format format = {number(line, "\"t\""), number(line, "encoding_id"), 0};
    fecund_window_encoder *encoder;
    OK(fecund_window_encoder_new(engine, &format, number(line, "window"), &encoder));
    OK(fecund_window_encoder_restart(encoder, number(line, "first_esi"), number(line, "first_key")));
    OK(fecund_window_encoder_set_density(encoder, number(line, "density")));
    char digest[65], command[128];
    EXPECT(sscanf(strstr(line, "sha256"), "sha256\":\"%64[0-9a-f]", digest) == 1);
    snprintf(command, sizeof command, "sha256sum | grep -q '^%s '", digest);
    FILE *checker = popen(command, "w");
    EXPECT(checker);
    uint32_t state = 1;
    for (uint32_t i = 0; i < number(line, "datagrams"); i++) {
        Packet datagram, source;
        fill(&datagram, i * 37 % (2 * format.symbol_size + 5), &state);
        OK(fecund_window_encoder_push(encoder, i, datagram.bytes, datagram.len, keep, &source));
        OK(fecund_window_encoder_repair(encoder, 1, write_to, checker));
    }
    EXPECT(pclose(checker) == 0);
    fecund_window_encoder_free(encoder);
}

static void vectors(const fecund_engine *engine, const char *path) {
    FILE *file = fopen(path, "r");
    EXPECT(file);
    int count = 0;
    for (char line[512]; fgets(line, sizeof line, file); count++) vector(engine, line);
    EXPECT(count == 34);
    fclose(file);
}

// Every fifth datagram is lost, while ESIs and keys wrap.
static void losses(const fecund_engine *engine, size_t size) {
    fecund_window_format format = {size, FECUND_WINDOW_GF256, 0};
    fecund_window_reception reception = fecund_window_reception_default();
    reception.first_esi = UINT32_MAX - 19;
    fecund_window_encoder *encoder;
    fecund_window_decoder *decoder;
    OK(fecund_window_encoder_new(engine, &format, 32, &encoder));
    OK(fecund_window_decoder_new(engine, &format, &reception, &decoder));
    OK(fecund_window_encoder_restart(encoder, reception.first_esi, 65530));
    OK(fecund_window_encoder_set_symbols_per_packet(encoder, 2));
    Events events = {0};
    uint32_t state = 1, esi = reception.first_esi;
    for (int i = 0; i < 40; i++) {
        const size_t lengths[] = {0, 1, size - 1, size + 1};
        Packet datagram, packet;
        fill(&datagram, lengths[i % 4], &state);
        OK(fecund_window_encoder_push(encoder, i, datagram.bytes, datagram.len, keep, &packet));
        if (i % 5) OK(fecund_window_decoder_push_source(decoder, i, packet.bytes, packet.len, note, &events, NULL));
        for (int repairs = 0; repairs < 4; repairs++) {
            OK(fecund_window_encoder_repair(encoder, 1, keep, &packet));
            OK(fecund_window_decoder_push_repair(decoder, packet.bytes, packet.len, note, &events, NULL));
        }
        size_t symbols;
        OK(fecund_window_format_symbols_for(&format, datagram.len, &symbols));
        EXPECT(events.count == i + 1 && events.last.kind == FECUND_WINDOW_DATAGRAM);
        EXPECT(events.last.flow == i && events.last.is_recovered == (i % 5 == 0));
        EXPECT(events.last.span.esi == esi && events.last.span.symbols == symbols);
        EXPECT(events.datagram.len == datagram.len && !memcmp(events.datagram.bytes, datagram.bytes, datagram.len));
        esi += symbols;
    }
    fecund_window_encoder_free(encoder);
    fecund_window_decoder_free(decoder);
}

static fecund_window_arrival push(fecund_window_decoder *decoder, const Packet *packet, Events *events) {
    fecund_window_arrival arrival;
    OK(fecund_window_decoder_push_source(decoder, 0, packet->bytes, packet->len, note, events, &arrival));
    return arrival;
}

static void reports(fecund_window_encoder *encoder, fecund_window_decoder *decoder) {
    Packet packets[4];
    Events events = {0};
    fecund_window_span span;
    bool is_known;
    uint32_t lacking;
    uint64_t value;
    OK(fecund_window_decoder_unsettled(decoder, &span, &is_known));
    EXPECT(!is_known);
    for (int i = 0; i < 4; i++) OK(fecund_window_encoder_push(encoder, 0, (const uint8_t *)"abcd" + i, 1, keep, &packets[i]));
    EXPECT(push(decoder, &packets[0], &events) == FECUND_WINDOW_NEW);
    EXPECT(push(decoder, &packets[0], &events) == FECUND_WINDOW_REDUNDANT);
    EXPECT(push(decoder, &packets[3], &events) == FECUND_WINDOW_NEW);
    OK(fecund_window_decoder_unsettled(decoder, &span, &is_known));
    OK(fecund_window_decoder_lacking(decoder, &lacking));
    EXPECT(is_known && span.esi == 1 && span.symbols == 3 && lacking == 2);
    OK(fecund_window_encoder_drop_before(encoder, span.esi));
    OK(fecund_window_encoder_window(encoder, &span));
    EXPECT(span.esi == 1 && span.symbols == 3);
    OK(fecund_window_encoder_set_max_window(encoder, 2));
    OK(fecund_window_encoder_window(encoder, &span));
    EXPECT(span.esi == 2 && span.symbols == 2);

    packets[3].bytes[0] ^= 1;
    EXPECT(push(decoder, &packets[3], &events) == FECUND_WINDOW_CONFLICT);
    OK(fecund_window_decoder_flush(decoder, note, &events));
    EXPECT(events.last.kind == FECUND_WINDOW_LOST && events.last.span.esi == 1 && events.last.span.symbols == 2);
    EXPECT(push(decoder, &packets[1], &events) == FECUND_WINDOW_LATE);
    OK(fecund_window_encoder_restart(encoder, 1u << 30, 0));
    OK(fecund_window_encoder_push(encoder, 0, NULL, 0, keep, &packets[0]));
    EXPECT(push(decoder, &packets[0], &events) == FECUND_WINDOW_FAR);
    OK(fecund_window_decoder_reset(decoder, NULL, note, &events));
    EXPECT(push(decoder, &packets[0], &events) == FECUND_WINDOW_NEW);
    OK(fecund_window_decoder_counter(decoder, "lost_symbols", &value));
    EXPECT(value == 2);
    OK(fecund_window_encoder_memory(encoder, &value));
    EXPECT(value > 0);
    OK(fecund_window_decoder_memory(decoder, &value));
    EXPECT(value > 0 && value < 100000);
}

static void bad_packets(fecund_window_encoder *encoder, fecund_window_decoder *decoder) {
    Packet packet;
    Events events = {0};
    OK(fecund_window_encoder_restart(encoder, 7, 0));
    OK(fecund_window_decoder_reset(decoder, &(uint32_t){7}, note, &events));
    OK(fecund_window_encoder_push(encoder, 0, (const uint8_t *)"a", 1, keep, &packet));
    OK(fecund_window_encoder_repair(encoder, 1, keep, &packet));
    for (size_t len = 0; len < packet.len; len++) {
        EXPECT(len >= 4 || fecund_window_decoder_push_source(decoder, 0, packet.bytes, len, note, &events, NULL) < 0);
        EXPECT(fecund_window_decoder_push_repair(decoder, packet.bytes, len, note, &events, NULL) < 0);
    }
    OK(fecund_window_decoder_push_repair(decoder, packet.bytes, packet.len, note, &events, NULL));
    EXPECT(events.count == 1 && events.datagram.bytes[0] == 'a');
    for (size_t bit = 0; bit < 8 * packet.len; bit++) {
        Packet flipped = packet;
        flipped.bytes[bit / 8] ^= 1 << bit % 8;
        EXPECT(fecund_window_decoder_push_repair(decoder, flipped.bytes, flipped.len, note, &events, NULL) != FECUND_ERROR_INTERNAL);
    }
}

static void bad_arguments(const fecund_engine *engine, fecund_window_encoder *encoder, fecund_window_decoder *decoder) {
    fecund_window_encoder *no_encoder;
    fecund_window_decoder *no_decoder;
    fecund_window_reception reception = fecund_window_reception_default();
    reception.patience = 40000;
    FAILS(fecund_window_encoder_new(engine, &(fecund_window_format){0, 10, 0}, 1, &no_encoder), INVALID, "symbol size");
    FAILS(fecund_window_encoder_new(engine, &(fecund_window_format){1, 8, 0}, 1, &no_encoder), INVALID, "Encoding ID");
    FAILS(fecund_window_encoder_new(engine, &FORMAT, 4096, &no_encoder), INVALID, "window");
    FAILS(fecund_window_encoder_new(engine, NULL, 1, &no_encoder), NULL, "format");
    FAILS(fecund_window_decoder_new(engine, &FORMAT, &reception, &no_decoder), INVALID, "patience");
    FAILS(fecund_window_decoder_new(NULL, &FORMAT, NULL, &no_decoder), NULL, "engine");
    EXPECT(!no_encoder && !no_decoder);
    FAILS(fecund_window_encoder_set_density(encoder, 16), INVALID, "density");
    FAILS(fecund_window_encoder_set_symbols_per_packet(encoder, 0), INVALID, "in a packet");
    FAILS(fecund_window_encoder_drop_before(encoder, 1000), INVALID, "past the next");
    FAILS(fecund_window_encoder_repair(encoder, SIZE_MAX, keep, NULL), LIMIT, "memory");
    FAILS(fecund_window_encoder_repair(NULL, 1, keep, NULL), NULL, "encoder");
    FAILS(fecund_window_encoder_push(encoder, 0, NULL, 1, keep, NULL), NULL, "datagram");
    FAILS(fecund_window_encoder_push(encoder, 0, NULL, 0, NULL, NULL), NULL, "callback");
    FAILS(fecund_window_encoder_window(encoder, NULL), NULL, "span");
    FAILS(fecund_window_decoder_push_repair(decoder, NULL, 24, note, NULL, NULL), NULL, "packet");
    FAILS(fecund_window_decoder_flush(decoder, NULL, NULL), NULL, "callback");
    FAILS(fecund_window_decoder_flush(NULL, note, NULL), NULL, "decoder");
    FAILS(fecund_window_decoder_counter(decoder, "colour", &(uint64_t){0}), INVALID, "colour");
}

static void fssi(void) {
    fecund_window_format format;
    uint8_t bytes[3];
    char text[15];
    size_t len;
    OK(fecund_window_format_from_fssi(FECUND_WINDOW_GF2, "E:1400,WSR:191", &format));
    OK(fecund_window_format_to_fssi_bytes(&format, bytes, sizeof bytes, &len));
    EXPECT(format.encoding_id == 9 && len == 3 && !memcmp(bytes, "\x05\x78\xbf", 3));
    OK(fecund_window_format_from_fssi_bytes(FECUND_WINDOW_GF256, bytes, 3, &format));
    OK(fecund_window_format_to_fssi(&format, text, sizeof text, &len));
    EXPECT(format.encoding_id == 10 && len == 15 && !strcmp(text, "E:1400,WSR:191"));
    FAILS(fecund_window_format_to_fssi(&format, text, 14, &len), LENGTH, "15");
    FAILS(fecund_window_format_from_fssi(FECUND_WINDOW_GF2, "E", &format), INVALID, "FSSI");
    FAILS(fecund_window_format_from_fssi_bytes(FECUND_WINDOW_GF2, bytes, 2, &format), LENGTH, "FSSI");
}

int main(int count, char **arguments) {
    fecund_engine *engine;
    fecund_window_encoder *encoder;
    fecund_window_decoder *decoder;
    EXPECT(count == 2);
    OK(fecund_engine_new(&engine));
    vectors(engine, arguments[1]);
    const size_t sizes[] = {1, 2, 17, 257, 1317};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) losses(engine, sizes[i]);
    OK(fecund_window_encoder_new(engine, &FORMAT, 32, &encoder));
    OK(fecund_window_decoder_new(engine, &FORMAT, NULL, &decoder));
    reports(encoder, decoder);
    bad_packets(encoder, decoder);
    bad_arguments(engine, encoder, decoder);
    fssi();
    fecund_window_encoder_free(encoder);
    fecund_window_decoder_free(decoder);
    fecund_engine_free(engine);
    printf("%d checks of the sliding window hold\n", passed);
    return 0;
}
