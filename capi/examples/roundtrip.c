// Encodes an object, loses every tenth packet, and rebuilds it.
//
//     cc roundtrip.c $(pkg-config --cflags --libs fecund) && ./a.out "ldpc-staircase n1=7"

#include <fecund.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 300000 };

static void check(fecund_status status) {
    if (status != FECUND_OK) {
        fprintf(stderr, "fecund: %s\n", fecund_last_error());
        exit(1);
    }
}

struct link {
    fecund_object_decoder *decoder;
    unsigned sent;
};

static void transmit(void *context, const uint8_t *packet, size_t len) {
    struct link *link = context;
    if (link->sent++ % 10 != 0) {
        check(fecund_object_decoder_push(link->decoder, packet, len, false, NULL, NULL));
    }
}

int main(int argc, char **argv) {
    static uint8_t data[LENGTH], rebuilt[LENGTH];
    for (size_t i = 0; i < LENGTH; i++) {
        data[i] = (uint8_t)(i * i / 7);
    }
    fecund_engine *engine;
    check(fecund_engine_new(&engine));

    // The sender chooses the parameters, and the receiver learns them from a few bytes.
    fecund_oti *sent_oti, *received_oti;
    uint8_t header[64];
    size_t len;
    const char *code = argc > 1 ? argv[1] : "raptorq";
    check(fecund_oti_new(code, LENGTH, 1280, 0, FECUND_REPAIR_EXPECTED_LOSS, 0.1, &sent_oti));
    check(fecund_oti_write(sent_oti, false, header, sizeof header, &len));
    check(fecund_oti_read(-1, header, len, &received_oti));

    fecund_object_encoder *encoder;
    struct link link = {NULL, 0};
    check(fecund_object_encoder_new(engine, sent_oti, data, LENGTH, &encoder));
    check(fecund_object_decoder_new(engine, received_oti, &link.decoder));
    check(fecund_object_encode(encoder, transmit, &link));
    check(fecund_object_decode(link.decoder));

    uint32_t blocks;
    size_t filled = 0;
    check(fecund_oti_sizes(received_oti, NULL, &blocks, NULL));
    for (uint32_t block = 0; block < blocks; block++, filled += len) {
        check(fecund_object_decoder_take(link.decoder, block, rebuilt + filled, LENGTH - filled, &len));
    }
    bool is_same = filled == LENGTH && memcmp(data, rebuilt, LENGTH) == 0;
    printf("%s: %u packets sent, %s\n", code, link.sent, is_same ? "identical" : "DIFFERENT");

    fecund_object_decoder_free(link.decoder);
    fecund_object_encoder_free(encoder);
    fecund_oti_free(received_oti);
    fecund_oti_free(sent_oti);
    fecund_engine_free(engine);
    return !is_same;
}
