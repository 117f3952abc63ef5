/* Prints P300 decisions, with libzmq and cJSON.
 *
 *     cc subscriber.c -o subscriber -lzmq -lcjson && ./subscriber [ENDPOINT]
 */
#include <cjson/cJSON.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

static void print_decision(const char *json, size_t length) {
    cJSON *event = cJSON_ParseWithLength(json, length); /* a frame has no closing zero */
    const cJSON *probability = cJSON_GetObjectItemCaseSensitive(event, "probability");
    double t = cJSON_GetNumberValue(cJSON_GetObjectItemCaseSensitive(event, "t"));
    if (cJSON_IsNumber(probability))
        printf("%.6f %.6g\n", t, probability->valuedouble);
    else /* null, where no decision could be made */
        printf("%.6f none\n", t);
    fflush(stdout);
    cJSON_Delete(event);
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5555";
    const char *topic = "p300/";
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    if (zmq_connect(socket, endpoint) != 0 || zmq_setsockopt(socket, ZMQ_SUBSCRIBE, topic, strlen(topic)) != 0) {
        fprintf(stderr, "cannot subscribe to %s: %s\n", endpoint, zmq_strerror(zmq_errno()));
        return 1;
    }
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    int place = 0; /* in its message: the topic, the JSON, and for some events an array */
    while (zmq_msg_recv(&frame, socket, 0) >= 0) {
        if (place == 1)
            print_decision(zmq_msg_data(&frame), zmq_msg_size(&frame));
        place = zmq_msg_more(&frame) ? place + 1 : 0;
    }
    fprintf(stderr, "cannot receive: %s\n", zmq_strerror(zmq_errno()));
    return 1;
}
