import type { TaskControl } from '../../core/async/task-control';
import { HTTPSessionError } from '../../core/http-session-error';
import type { ReachabilityManager } from '../../reachability/reachability-manager';
import type { Stage } from './chain';

const CHECK_INTERVAL = 250;
const LONGEST_PAUSE = 2000;

/** Holds a request that could not connect until its host is back. Nothing was sent, so this is safe for any method. */
export function waitForConnectivity(monitorFor: (origin: string, interval: number) => ReachabilityManager): Stage {
  // All the tasks that wait for one origin share its checks.
  const watched = new Map<string, { monitor: ReachabilityManager; waiters: number }>();

  async function waitFor(origin: string, control: TaskControl): Promise<void> {
    const watch = watched.get(origin) ?? { monitor: monitorFor(origin, CHECK_INTERVAL), waiters: 0 };
    watched.set(origin, watch);
    watch.waiters++;
    const aborter = new AbortController();
    try {
      await control.race(watch.monitor.waitUntilReachable({ signal: aborter.signal }));
    } finally {
      aborter.abort();
      if (--watch.waiters === 0) watched.delete(origin);
    }
  }

  const waiting: Stage = async (hop, call, next) => {
    for (let pause = CHECK_INTERVAL; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      try {
        return await next(hop, call);
      } catch (error) {
        if (!(error instanceof HTTPSessionError && error.couldNotConnect)) throw error;
      }
      // A host can pass the check and still fail the handshake, which must not become a busy loop.
      await call.control.sleep(pause);
      await waitFor(hop.request.target.origin, call.control);
    }
  };
  return (hop, call, next) => (call.settings.waitsForConnectivity ? waiting(hop, call, next) : next(hop, call));
}
