// isal K P SIZE INDEX...: reads the K shards with these numbers, and writes all K + P, by ISA-L.

#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static unsigned char matrix[256 * 256], rows[256 * 256], inverse[256 * 256], tables[32 * 256 * 256];

static void multiply(unsigned char *by, int k, int count, int size, unsigned char **from, unsigned char **to) {
    ec_init_tables(k, count, by, tables);
    ec_encode_data(size, k, count, tables, from, to);
}

int main(int argc, char **argv) {
    if (argc < 4 || argc != 4 + atoi(argv[1])) return 2;
    int k = atoi(argv[1]), p = atoi(argv[2]), size = atoi(argv[3]);
    unsigned char *given[256], *all[256];
    gf_gen_cauchy1_matrix(matrix, k + p, k);
    for (int i = 0; i < k; i++) {
        memcpy(rows + i * k, matrix + atoi(argv[4 + i]) * k, k);
        given[i] = malloc(size);
        if (fread(given[i], size, 1, stdin) != 1) return 1;
    }
    for (int i = 0; i < k + p; i++) all[i] = malloc(size);
    if (gf_invert_matrix(rows, inverse, k) != 0) return 1;
    multiply(inverse, k, k, size, given, all);
    multiply(matrix + k * k, k, p, size, all, all + k);
    for (int i = 0; i < k + p; i++) fwrite(all[i], size, 1, stdout);
    return 0;
}
