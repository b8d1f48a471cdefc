/*
 * A model of how messages reach the outbound log, either straight from a gateway or through the
 * inbound log (services/dispatch/src/direct-intake.ts). Spin checks every interleaving, so any
 * process may pause for any time between two steps. A direct call may be lost or come late, its
 * answer may be lost, and dispatch may crash. A former owner of the partition is left out, since
 * the fence refuses its writes and so it gives no verdict.
 *
 * It checks that one sender's messages enter the outbound log in order and once each, and that a
 * message whose sender has been answered is in one of the logs.
 *
 * Defining either of these removes a rule, and Spin then finds messages out of order:
 *   IGNORE_WRITERS_LOG   a batch does not wait for its own writer's latest inbound record
 *   KEEP_OLD_CHECK       dispatch relies on its check of the log's end for too long
 */
#define MESSAGES 3

byte inbound[MESSAGES];      /* the message in each record */
byte inboundEnd;
byte dispatched;             /* the inbound position, which is stored in the outbound log */
byte stored;                 /* the outbound log holds messages 1 to `stored` */

bool calling[MESSAGES + 1];  /* a direct call with this message is on its way */
byte after[MESSAGES + 1];    /* the writer's latest inbound record, as given in that call */
bool verdict[MESSAGES + 1];  /* dispatch has given this message's verdict */

/* Dispatch's last check of the inbound log's end, and whether it may still rely on it. */
byte checkedEnd;
bool isFresh;

/* A repeat is dropped by its id. Anything else must be the next message. */
inline store(message) {
  if
  :: message > stored -> assert(message == stored + 1); stored++
  :: else
  fi;
  if :: verdict[message] = true :: skip fi
}

active proctype sender() {
  byte message = 1, lastLogged[2], logged;
  bit writer;
  do
  :: message > MESSAGES -> break
  :: else ->
    if
    :: atomic { after[message] = lastLogged[writer]; calling[message] = true }
    :: skip
    fi;
    if
    :: verdict[message] -> logged = 0
    :: atomic {
         /* The gateway has not tried dispatch, or has given up on it. */
         inbound[inboundEnd] = message;
         inboundEnd++;
         lastLogged[writer] = inboundEnd;
         logged = inboundEnd
       }
    fi;
    if
    :: logged > 0 -> skip   /* It sends the next on the same stream, without waiting for an answer. */
    :: atomic {
         if
         :: verdict[message] -> assert(stored >= message)
         :: logged > 0 ->
            /* The wait for the verdict ends. It is longer than any earlier check lasts. */
#ifndef KEEP_OLD_CHECK
            isFresh = isFresh && checkedEnd >= logged;
#endif
            skip
         fi;
         /* Once answered, it may move to another gateway. */
         if :: writer = 0 :: writer = 1 fi
       }
    fi;
    message++
  od
}

active proctype dispatcher() {
  byte direct, waitsFor;
end:
  do
  :: atomic {
       /* It crashes, and a new owner recovers from the outbound log. */
       isFresh = false; checkedEnd = 0; direct = 0; waitsFor = 0
     }
  :: atomic { checkedEnd = inboundEnd; isFresh = true }
  :: atomic {
       /* A direct call arrives. Declining one is the same as its never arriving. */
       isFresh && direct == 0 ->
       select(direct : 1 .. MESSAGES);
       if
       :: calling[direct] ->
          calling[direct] = false;
          waitsFor = checkedEnd;
#ifndef IGNORE_WRITERS_LOG
          waitsFor = (after[direct] > waitsFor -> after[direct] : waitsFor);
#endif
          after[direct] = 0
       :: else -> direct = 0
       fi
     }
  :: atomic { direct > 0 && dispatched >= waitsFor -> store(direct); direct = 0; waitsFor = 0 }
  :: atomic { dispatched < inboundEnd -> store(inbound[dispatched]); dispatched++ }
  od
}
