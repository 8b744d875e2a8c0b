import { getEventListeners, type EventEmitter } from 'node:events';
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';

type Timer = NodeJS.Timeout & { _destroyed?: boolean };

// Node lists only the timers that keep the process alive, and a leaked one may be unref'd.
let timers: WeakRef<Timer>[] = [];
for (const name of ['setTimeout', 'setInterval']) {
  const start = globalThis[name];
  globalThis[name] = (...parameters) => {
    const timer = start(...parameters);
    timers.push(new WeakRef(timer));
    return timer;
  };
}

function runningTimers() {
  timers = timers.filter((timer) => timer.deref()?._destroyed === false);
  return timers.length;
}

/** What each open descriptor leads to. Empty where there is no /proc. */
function descriptors() {
  return (existsSync('/proc/self/fd') ? readdirSync('/proc/self/fd') : []).flatMap((descriptor) => {
    try {
      return [readlinkSync(`/proc/self/fd/${descriptor}`)];
    } catch {
      return []; // The descriptor of the listing itself.
    }
  });
}

/** How much of each kind the process holds now. Files are those under `folder`. */
export function holdings(folder: string, signal: AbortSignal, emitters: EventEmitter[]) {
  const open = descriptors();
  const listeners = emitters.flatMap((emitter) => emitter.eventNames().flatMap((name) => emitter.listeners(name)));
  return {
    sockets: open.filter((target) => target.startsWith('socket:')).length,
    'file handles': open.filter((target) => target.startsWith(folder)).length,
    timers: runningTimers(),
    listeners: listeners.length + getEventListeners(signal, 'abort').length,
  };
}

/** The bytes of objects and buffers that survive collection, less compiled code, which grows for thousands of calls. */
export async function liveBytes() {
  for (let pass = 0; pass < 3; pass++) {
    runningTimers();
    await turn(); // A WeakRef holds its target until the turn ends.
    globalThis.gc();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const code = getHeapCodeStatistics();
  return heapUsed + arrayBuffers - code.code_and_metadata_size - code.bytecode_and_metadata_size;
}
