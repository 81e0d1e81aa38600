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

/* A page owns 15 by 31 nodes, 500 m apart. A zone has 100 columns of pages from easting 125 km. */
enum { PAGE_X = 15, PAGE_Y = 31, COLUMNS = 100, BANDS = 21, LAST_SLOT = 3072, UNKNOWN = 8191 };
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

/* Return the file's nth big-endian 16-bit word, counting from 1 as the index's slots do. */
static int word(long n) { return 256 * data[2 * n - 2] + data[2 * n - 1]; }

/* Return the integer after the first mention of `key` in terrain.json. */
static int json_integer(const char *key) {
    int value = 0;
    char next, *at = strstr((char *)data, key);
    if (!at || sscanf(at + strlen(key), " : %9d %c", &value, &next) != 2 || !strchr(",}", next))
        fail("terrain.json is damaged");
    return value;
}

/* Return the southern row of pages of a 4-degree band, by equation 1 of the 1992 report.
 * Band 0 is NA, just north of the equator, and band -1 is SA. */
static int first_row(int band) {
    int lat = 4 * abs(band), row = 7 * lat + (1000 + (246 + lat) * lat) / 2000;
    return band < 0 ? -row : row;
}

/* Return the number that `text` holds, or NaN if it holds anything else. */
static double number(const char *text) {
    char *end;
    double value = strtod(text, &end);
    return *text && !*end ? value : NAN;
}

int main(int argc, char **argv) {
    if (argc != 5) fail("usage: read_height DB ZONE EASTING_M NORTHING_M");
    double zone = number(argv[2]);
    double x = (number(argv[3]) - 125000) / 500, y = number(argv[4]) / 500; /* These are nodes. */
    int is_on_grid = x >= 0 && x < PAGE_X * COLUMNS && fabs(y) < PAGE_Y * first_row(BANDS);
    int is_zone = zone >= 1 && zone <= 60 && zone == floor(zone);
    if (!is_zone || !is_on_grid) fail("not a UTM point in metres");
    int column = floor(x / PAGE_X), row = floor(y / PAGE_Y), band = -BANDS;
    while (first_row(band + 1) <= row) band++;

    /* A stored height is the true height plus an offset, which is 0 without terrain.json. */
    int has_manifest = load(argv[1], "terrain.json") >= 0;
    if (has_manifest && json_integer("\"version\"") != 1) fail("terrain.json is not version 1");
    double height_m = has_manifest ? -json_integer("\"elevation_offset_m\"") : 0;

    /* The file starts with its own name, and the last index slot counts its 1024-byte records. */
    char name[16];
    sprintf(name, "%c%c%02.0f", band < 0 ? 'S' : 'N', 'A' + (band < 0 ? -1 - band : band), zone);
    long size = load(argv[1], name);
    if (size < 0) fail("unknown: there is no IMW file for this point");
    if (size < 4 || memcmp(data, name, 4)) fail("the file is misnamed or predates June 1992");
    if (size < 6 * 1024 || size != 1024 * word(LAST_SLOT)) fail("the file is cut short or damaged");

    /* Slot n gives the record of page n, from 7 up. The name covers slots 1 and 2. */
    int page = COLUMNS * (row - first_row(band)) + column, record = page > 2 ? word(page) : 0;
    if (record == 0) fail("unknown: there is no page for this point");
    if (record < 7 || record > word(LAST_SLOT)) fail("the file's index is damaged");

    /* Interpolate bilinearly. A page repeats its neighbours' edges, so it has all four nodes. */
    x -= PAGE_X * column;
    y -= PAGE_Y * row;
    for (int node_y = floor(y); node_y <= ceil(y); node_y++)
        for (int node_x = floor(x); node_x <= ceil(x); node_x++) {
            /* A record has 32 rows of 16 words. A word's low 13 bits are the height. */
            int stored_m = word(512L * (record - 1) + 16 * node_y + node_x + 1) & 0x1FFF;
            if (stored_m == UNKNOWN) fail("unknown: a node at this point has no height");
            height_m += stored_m * (1 - fabs(x - node_x)) * (1 - fabs(y - node_y));
        }
    printf("%.2f\n", height_m);
}
