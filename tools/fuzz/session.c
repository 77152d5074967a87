/* libFuzzer target: any messages to the daemon's session, with its units, pilot stages and journal.
 * Each gets one well-formed reply. */
#include "bytes.h"
#include "stream/units.h"

enum { CHAINS = 2, ANTENNAS = 7, MAX_BATCH = 5, MAX_BYTES = 6000, UNITS = 3 };

static int is_waiting(void *input) {
    return below(input, 2);
}

static bytes *transport_input;

static uint64_t any_connection(v2i_transport *transport) {
    (void)transport;
    return (uint64_t)below(transport_input, 4);
}

static int may_be_open(v2i_transport *transport, uint64_t connection) {
    (void)transport, (void)connection;
    return below(transport_input, 2);
}

static v2i_pilot *pilot_of(bytes *input, int chains) {
    v2i_pilot_config c;
    V2I_PILOT_CONFIG_INIT(&c);
    c.kind = below(input, 3);
    c.rf_chains = chains;
    c.length = 31 + below(input, 34);
    c.max_delay_samples = below(input, 40);
    c.max_offset_hz = c.sample_rate_hz * number(input, 0.1f);
    c.root = 1 + below(input, 64);
    c.fft_size = 128 << below(input, 2);
    c.comb = 2 + 2 * below(input, 2);
    c.first_subcarrier = -below(input, 130);
    c.group = below(input, 31);
    c.max_early_samples = below(input, 9);
    c.max_vehicles = 1 + below(input, 3);
    c.spurs = below(input, 3);
    for (int k = 0; k < c.spurs; k++)
        c.spurs_hz[k] = c.sample_rate_hz * number(input, 0.4f);
    c.conjugate = below(input, 2);
    v2i_pilot *pilot = NULL;
    v2i_pilot_create(&c, &pilot);
    return pilot;
}

/* Half the messages get a header that fits their length, or few would pass the first check. */
static size_t compose(bytes *input, v2i_session *session, char *message) {
    size_t size = (size_t)below(input, 256), at = 0;
    if (size % 2) {
        v2i_header header = {.magic = {'V', '2', 'I', 'H'}};
        header.version = V2I_WIRE_VERSION;
        header.type = (uint8_t)(1 + below(input, 6));
        header.flags =
            (uint8_t)(below(input, 4) | (header.type == V2I_BLOCKS) * below(input, 2) * V2I_TIMED);
        header.sequence = (uint32_t)below(input, 256);
        header.records = (uint32_t)below(input, MAX_BATCH + 2);
        header.detail = (uint32_t)below(input, CHAINS + UNITS);
        int unit = below(input, UNITS + 1);
        header.setup = unit < UNITS ? V2I_MAX_UNITS + (uint32_t)unit : 0;
        session->unit = session->units + unit % session->config.unit_count;
        size_t each[] = {0, 0, 32 + 8 * header.detail, 40, 32, 4, 48 + 8 * header.detail};
        size = header.type == V2I_HELLO ? 8 + header.detail : header.records * each[header.type];
        session->asked.flags = header.flags;
        if (header.type == V2I_BLOCKS && session->unit->config.pilot)
            size += header.detail * v2i_session_block_bytes(session);
        memcpy(message, &header, at = sizeof header);
    }
    take(input, message + at, size);
    return at + size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static char scratch[1 << 16];
    bytes input = {data, size};
    struct {
        v2i_header header;
        v2i_shape shape;
        v2i_welcome_unit unit;
        char name;
    } welcomes[UNITS];
    v2i_config sites[UNITS];
    const v2i_config *listed[UNITS];
    v2i_session_config config = {.unit_count = 1 + below(&input, UNITS),
                                 .max_vehicles = 3,
                                 .max_message_bytes = MAX_BYTES,
                                 .journal_rows = 2 * MAX_BATCH,
                                 .max_lag_s = 0.25,
                                 .max_rate_hz = 20,
                                 .deadline_s = 0.01};
    for (int k = 0; k < config.unit_count; k++) {
        v2i_config *site = sites + k;
        V2I_CONFIG_INIT(site);
        site->antennas = ANTENNAS + k, site->rf_chains = CHAINS + k, site->unit_x_m = 50 * k;
        site->max_vehicles = config.max_vehicles;
        listed[k] = site;
        welcomes[k].header = (v2i_header){
            {'V', '2', 'I', 'H'},        2, V2I_WELCOME, 0, 1, 0, V2I_MAX_UNITS + (uint32_t)k, 0,
            sizeof(v2i_welcome_unit) + 1};
        welcomes[k].shape =
            (v2i_shape){(uint16_t)site->antennas, (uint16_t)site->rf_chains, 4, 1, 0, 0};
        welcomes[k].unit = (v2i_welcome_unit){.unit = (uint8_t)k};
        welcomes[k].name = (char)('a' + k);
        config.units[k] = (v2i_session_unit_config){
            .pilot = pilot_of(&input, site->rf_chains),
            .welcome = (const char *)(welcomes + k),
            .welcome_bytes = (size_t)(&welcomes[k].name + 1 - (char *)(welcomes + k)),
            .width = site->rf_chains,
            .code_count = site->rf_chains * site->antennas,
            .max_batch = MAX_BATCH - (uint32_t)k};
    }
    REQUIRE(!v2i_corridor_create(NULL, listed, config.unit_count, &config.corridor));
    v2i_session *session = v2i_session_create(&config);
    transport_input = &input;
    v2i_transport transport = {.connection = any_connection, .is_open = may_be_open};
    v2i_request request = {
        .transport = &transport, .peer_bytes = 1, .waiting = is_waiting, .context = &input};
    while (input.left) {
        uint8_t peer = (uint8_t)below(&input, 4);
        request.peer = &peer;
        request.frames = 1 + (peer == 3);
        request.now_s += 0.002 * below(&input, 256);
        request.size = compose(&input, session, scratch);
        char *exact = malloc(request.size + 1); /* and at an odd address */
        request.bytes = memcpy(exact + 1, scratch, request.size);
        v2i_session_answer(session, &request);
        free(exact);

        v2i_header reply;
        memcpy(&reply, session->reply, sizeof reply);
        REQUIRE(reply.type == V2I_WELCOME || reply.type == V2I_PLANS || reply.type == V2I_ERROR);
        REQUIRE(reply.type != V2I_PLANS ||
                session->reply_bytes ==
                    sizeof reply + reply.records * (128 + session->unit->weight_bytes));
        v2i_session_finish(session, 1e-5, 1);
        while (v2i_session_publish(session))
            ;
        v2i_count_units(session, (uint32_t[V2I_STATUSES]){0}, request.now_s);
        v2i_journal_take(&session->journal, scratch, (size_t)below(&input, 8));
    }
    v2i_session_destroy(session);
    for (int k = 0; k < config.unit_count; k++)
        v2i_pilot_destroy(config.units[k].pilot);
    v2i_corridor_destroy(config.corridor);
    return 0;
}
