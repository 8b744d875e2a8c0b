import { HTTPSessionError } from '../http-session-error';
import { emptyMetrics } from '../task-metrics';
import { startTimer } from './timers';

/** Something that works on a task's behalf and must stop when the task does. */
export interface Participant {
  abort(reason: unknown): void;
  setSuspended?(isSuspended: boolean): void;
}

/** How a running task stops and pauses its work. It does an AbortController's job at a fraction of the cost. */
export class TaskControl {
  readonly metrics = emptyMetrics();
  /** How many requests may have reached a server. */
  requestsSent = 0;
  /** When the total timeout ends, on the clock of `performance.now`. */
  deadline = Infinity;
  #outcome: { reason: unknown } | undefined;
  #isSuspended = false;
  /** There are seldom more than two. */
  readonly #participants: Participant[] = [];

  get isAborted(): boolean {
    return this.#outcome !== undefined;
  }

  get isSuspended(): boolean {
    return this.#isSuspended;
  }

  get #reason(): unknown {
    return this.#outcome?.reason ?? new HTTPSessionError('ERR_CANCELLED', 'the task has ended.');
  }

  throwIfAborted(): void {
    if (this.#outcome) throw this.#reason;
  }

  join(participant: Participant): void {
    if (this.#outcome) participant.abort(this.#reason);
    else this.#participants.push(participant);
  }

  leave(participant: Participant): void {
    const index = this.#participants.lastIndexOf(participant);
    if (index === this.#participants.length - 1) this.#participants.pop();
    else if (index !== -1) this.#participants.splice(index, 1);
  }

  /** Stops every participant. Without a reason, it sweeps up after a task that has ended by itself. */
  abort(reason?: unknown): void {
    if (this.#outcome) return;
    this.#outcome = { reason };
    for (let participant; (participant = this.#participants.shift());) participant.abort(this.#reason);
  }

  setSuspended(isSuspended: boolean): void {
    if (isSuspended === this.#isSuspended) return;
    this.#isSuspended = isSuspended;
    for (const participant of [...this.#participants]) participant.setSuspended?.(isSuspended);
  }

  /** Settles as `work` does, or rejects as soon as the task is aborted. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const participant = { abort: reject };
      this.join(participant);
      work.then(
        (value) => {
          this.leave(participant);
          resolve(value);
        },
        (error: unknown) => {
          this.leave(participant);
          reject(error);
        },
      );
    });
  }

  async sleep(delay: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await this.race(new Promise<void>((resolve) => (timer = startTimer(delay, resolve)))).finally(() =>
      clearTimeout(timer),
    );
  }

  async whileSuspended(): Promise<void> {
    while (this.#isSuspended) {
      await new Promise<void>((resolve, reject) => {
        const participant: Participant = {
          abort: reject,
          setSuspended: () => {
            this.leave(participant);
            resolve();
          },
        };
        this.join(participant);
      });
    }
  }

  /** Calls one of the user's callbacks from inside an I/O event. If it throws, the task fails with that error. */
  notify<T>(callback: (value: T) => unknown, value: T): void {
    if (this.#outcome) return;
    try {
      const result = callback(value);
      if (result instanceof Promise) result.catch((error: unknown) => this.abort(error));
    } catch (error) {
      this.abort(error);
    }
  }
}
