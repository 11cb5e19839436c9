// Sends datagrams through a sliding window, over a link that loses every seventh.

#include <fecund.h>
#include <stdio.h>
#include <stdlib.h>

enum { DATAGRAMS = 100, FLOW = 0 };

static int sent, delivered;

static void check(fecund_status status) {
    if (status != FECUND_OK) {
        fprintf(stderr, "%s\n", fecund_last_error());
        exit(1);
    }
}

static void report(void *context, const fecund_window_event *event) {
    (void)context;
    if (event->kind != FECUND_WINDOW_DATAGRAM) return;
    delivered++;
    if (event->is_recovered) printf("rebuilt %.*s\n", (int)event->len, (const char *)event->bytes);
}

// A real sender would send the two kinds of packet to two ports.
static void send_source(void *decoder, const uint8_t *packet, size_t len) {
    if (++sent % 7 == 0) return;
    check(fecund_window_decoder_push_source(decoder, FLOW, packet, len, report, NULL, NULL));
}

static void send_repair(void *decoder, const uint8_t *packet, size_t len) {
    check(fecund_window_decoder_push_repair(decoder, packet, len, report, NULL, NULL));
}

int main(void) {
    const fecund_window_format format = {.symbol_size = 1200, .encoding_id = FECUND_WINDOW_GF256};
    fecund_engine *engine;
    fecund_window_encoder *encoder;
    fecund_window_decoder *decoder;
    check(fecund_engine_new(&engine));
    check(fecund_window_encoder_new(engine, &format, 64, &encoder));
    check(fecund_window_decoder_new(engine, &format, NULL, &decoder));

    for (int number = 1; number <= DATAGRAMS; number++) {
        char text[32];
        size_t len = (size_t)snprintf(text, sizeof text, "datagram %d", number);
        check(fecund_window_encoder_push(encoder, FLOW, (const uint8_t *)text, len, send_source, decoder));
        if (number % 4 == 0) check(fecund_window_encoder_repair(encoder, 1, send_repair, decoder));
    }
    check(fecund_window_decoder_flush(decoder, report, NULL));

    fecund_window_decoder_free(decoder);
    fecund_window_encoder_free(encoder);
    fecund_engine_free(engine);
    return delivered != DATAGRAMS;
}
