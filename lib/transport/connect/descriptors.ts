import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { devNull } from 'node:os';
import type { TaskControl } from '../../../core/async/task-control';
import { nextTurn } from '../../../core/async/timers';
import { systemCodeOf } from '../../../core/http-session-error';
import { holdSpareDescriptor, releaseSpareDescriptor } from '../../../core/spare-descriptor';
import { closeIdleConnections } from '../pools';

/** Other code frees descriptors without telling us, so the first in line also tries at this interval. */
const RETRY_INTERVAL = 250;

/** From this many connections on, a descriptor is kept spare. */
const MANY_CONNECTIONS = 16;

/** For how long after a shortage was seen it is blamed for a failed look-up, in milliseconds. */
const SUSPECT_AFTER_SHORTAGE = 1000;

/** Whether an error says that the process or the system has no descriptor left. */
export function isOutOfDescriptors(error: unknown): boolean {
  const { errors } = Object(error) as { errors?: unknown };
  if (Array.isArray(errors)) return errors.some(isOutOfDescriptors);
  return systemCodeOf(error) === 'EMFILE' || systemCodeOf(error) === 'ENFILE';
}

function hasNoneToSpare(): boolean {
  try {
    closeSync(openSync(devNull, 'r'));
    return false;
  } catch (error) {
    return isOutOfDescriptors(error);
  }
}

/** The line of requests that wait for a connection to come free, because no new one can be made. */
class Descriptors {
  #open = 0;
  #lastShortage = -Infinity;
  readonly #waiting = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;

  /** Whether any connection of ours is open or being made. If none is, waiting would not help. */
  get areInUse(): boolean {
    return this.#open > 0;
  }

  /** Whether an attempt to connect failed for want of a descriptor. A look-up then says only "not found". */
  areToBlameFor(error: unknown): boolean {
    const isLookup = (Object(error) as NodeJS.ErrnoException).syscall === 'getaddrinfo';
    if (isOutOfDescriptors(error) || (isLookup && hasNoneToSpare())) this.#lastShortage = performance.now();
    else if (!isLookup) return false;
    return performance.now() - this.#lastShortage < SUSPECT_AFTER_SHORTAGE;
  }

  /** Counts a connection from its first step until it closes. */
  async count(connecting: Promise<Socket>): Promise<Socket> {
    if (++this.#open === MANY_CONNECTIONS) holdSpareDescriptor();
    const closed = (wasMade: boolean): void => {
      if (--this.#open === 0) {
        releaseSpareDescriptor();
        this.#waiting.forEach((wake) => wake());
      } else if (wasMade) this.wakeOne();
    };
    const socket = await connecting.catch((error: unknown) => {
      closed(false);
      throw error;
    });
    if (socket.destroyed) closed(true);
    else socket.once('close', () => closed(true));
    return socket;
  }

  async wait(control: TaskControl): Promise<void> {
    if (!this.areInUse) return nextTurn();
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => this.#waiting.add((wake = () => (this.#leave(wake), resolve()))));
    this.#timer ??= setInterval(() => this.wakeOne(), RETRY_INTERVAL);
    // This origin has no idle connection, or none would have been dialled. Those of others are in the way.
    closeIdleConnections();
    await control.race(woken).finally(() => this.#leave(wake));
  }

  /** A connection has closed, or has gone back to its pool. */
  wakeOne(): void {
    if (this.#waiting.size > 0) this.#waiting.values().next().value!();
  }

  #leave(wake: () => void): void {
    this.#waiting.delete(wake);
    if (this.#waiting.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** One for all managers, since descriptors belong to the process. */
export const descriptors = new Descriptors();
