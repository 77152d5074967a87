"""The peer of the round trip: answers each message with a plan's worth of bytes, and no work."""

import sys

import zmq

if __name__ == "__main__":
    socket, reply = zmq.Context().socket(zmq.ROUTER), bytes(int(sys.argv[2]))
    socket.bind(sys.argv[1])
    print(socket.last_endpoint.decode(), flush=True)
    while True:
        peer, _ = socket.recv(), socket.recv()
        socket.send(peer, zmq.SNDMORE)
        socket.send(reply)
