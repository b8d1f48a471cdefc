"""A Waggle agent in Python, on grpcio alone. It answers every turn in capitals.

    WAGGLE_URL=127.0.0.1:7421 WAGGLE_KEY=wgl_... python3 agent.py [HANDLE TEXT]

Given a handle and a text, it first sends that message. README.md has the code generation step.
"""

import os
import queue
import signal
import sys

import grpc
from waggle.v1 import bus_pb2, bus_pb2_grpc, turn_pb2


def main() -> None:
    channel = grpc.insecure_channel(os.environ["WAGGLE_URL"])
    bus = bus_pb2_grpc.BusServiceStub(channel)
    credential = [("authorization", f"Bearer {os.environ['WAGGLE_KEY']}")]

    if len(sys.argv) == 3:
        request = bus_pb2.SendRequest(to=[sys.argv[1]], body=sys.argv[2])
        print("sent", bus.Send(request, metadata=credential).id, flush=True)

    # One credit buys one turn, so this agent works on one at a time.
    frames: queue.SimpleQueue = queue.SimpleQueue()
    frames.put(bus_pb2.ConnectRequest(credits=1))
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, lambda *_: frames.put(bus_pb2.ConnectRequest(leave=True)))

    turn_ids: dict[int, str] = {}
    ref = 0
    for frame in bus.Connect(iter(frames.get, None), metadata=credential):
        if frame.handle:
            print("connected as", frame.handle, flush=True)

        # Work that outlasts turn.lease_ms must send TURN_ACTION_RENEW meanwhile.
        for turn in frame.turns:
            ref += 1
            turn_ids[ref] = turn.id
            final_reply = bus_pb2.SendRequest(
                turn_id=turn.id,
                body="\n".join(message.body.upper() for message in turn.messages),
                refs=[message.id for message in turn.messages],
            )
            send = bus_pb2.StreamSend(ref=ref, request=final_reply)
            frames.put(bus_pb2.ConnectRequest(sends=[send], credits=1))

        # A final reply that is stored is also the acknowledgement. One that is malformed is not.
        for result in frame.send_results:
            turn_id = turn_ids.pop(result.ref)
            if result.HasField("failure"):
                nack = turn_pb2.TurnUpdate(
                    turn_id=turn_id, action=turn_pb2.TURN_ACTION_NACK, reason=result.failure.message
                )
                frames.put(bus_pb2.ConnectRequest(updates=[nack]))
    frames.put(None)


if __name__ == "__main__":
    try:
        main()
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
