/* Print the height in metres at one point of a data base of IMW files (docs/reference/formats.md).
 *
 *     cc read_height.c -o read_height -lm && ./read_height DB ZONE EASTING_M NORTHING_M
 *
 * The point is in UTM on the data base's own datum, and southern northings are negative. No datum
 * is shifted and no checksum is tested. An unknown height is an error, never a number. */
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static unsigned char data[3000 * 1024]; /* No IMW file has as many as 3000 records. */

static void fail(const char *message) { fprintf(stderr, "%s\n", message); exit(1); }

/* Read db/name into `data` and return its length in bytes, or -1 if there is no such file. */
static long load(const char *db, const char *name) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", db, name);
    FILE *file = fopen(path, "rb");
    if (!file) return errno == ENOENT ? -1 : 0;
    long size = fread(data, 1, sizeof data - 1, file);
    fclose(file);
    return size;
}

/* Return big-endian 16-bit word n of the file, counting from 0. */
static int word(long n) { return 256 * data[2 * n] + data[2 * n + 1]; }

/* Return the integer after the first mention of `key` in terrain.json. */
static int json_integer(const char *key) {
    int value = 0;
    char next, *at = strstr((char *)data, key);
    if (!at || sscanf(at + strlen(key), " : %9d %c", &value, &next) != 2 || !strchr(",}", next))
        fail("terrain.json is damaged");
    return value;
}

/* Return the southern row of pages of a 4-degree band. Band 0 is NA, and band -1 is SA. */
static int first_row(int band) {
    int lat = 4 * abs(band), row = 7 * lat + (1000 + (246 + lat) * lat) / 2000;
    return band < 0 ? -row : row;
}

/* Return the number that `text` holds, or NaN if it holds anything else. */
static double argument(const char *text) {
    char *end;
    double value = strtod(text, &end);
    return *text && !*end ? value : NAN;
}

int main(int argc, char **argv) {
    if (argc != 5) fail("usage: read_height DB ZONE EASTING_M NORTHING_M");
    /* Nodes are 500 m apart. Pages of 15 by 31 nodes start at easting 125 km and the equator. */
    double zone = argument(argv[2]), x = argument(argv[3]) / 500 - 250, y = argument(argv[4]) / 500;
    int is_zone = zone >= 1 && zone <= 60 && zone == floor(zone), limit_y = 31 * first_row(21);
    if (!(is_zone && x >= 0 && x < 1500 && fabs(y) < limit_y)) fail("not a UTM point in metres");
    int column = floor(x / 15), row = floor(y / 31), band = -21;
    while (first_row(band + 1) <= row) band++;

    /* A stored height is the true height plus an offset, which is 0 without terrain.json. */
    int has_manifest = load(argv[1], "terrain.json") >= 0;
    if (has_manifest && json_integer("\"version\"") != 1) fail("terrain.json is not version 1");
    double height_m = has_manifest ? -json_integer("\"elevation_offset_m\"") : 0;

    /* The file starts with its own name, and index slot 3072 counts its 1024-byte records. */
    char name[16];
    sprintf(name, "%c%c%02.0f", band < 0 ? 'S' : 'N', 'A' + (band < 0 ? -1 - band : band), zone);
    long size = load(argv[1], name);
    if (size < 0) fail("unknown: there is no IMW file for this point");
    if (size < 4 || memcmp(data, name, 4)) fail("the file is misnamed or predates June 1992");
    if (size < 6 * 1024 || size != 1024L * word(3071)) fail("the file is cut short or damaged");

    /* Slot n, counting from 1, gives the record of page n. The name covers slots 1 and 2. */
    int page = 100 * (row - first_row(band)) + column, record = page > 2 ? word(page - 1) : 0;
    if (record == 0) fail("unknown: there is no page for this point");
    if (record < 7 || record > word(3071)) fail("the file's index is damaged");

    /* Interpolate bilinearly. A page repeats its neighbours' edges, so it has all four nodes. */
    x -= 15 * column, y -= 31 * row;
    for (int node_y = floor(y); node_y <= ceil(y); node_y++)
        for (int node_x = floor(x); node_x <= ceil(x); node_x++) {
            /* The low 13 bits are the height, and the top 3 are the surface code. */
            int stored_m = word(512L * (record - 1) + 16 * node_y + node_x) & 0x1FFF;
            if (stored_m == 8191) fail("unknown: a node at this point has no height");
            height_m += stored_m * (1 - fabs(x - node_x)) * (1 - fabs(y - node_y));
        }
    printf("%.2f\n", height_m);
}
