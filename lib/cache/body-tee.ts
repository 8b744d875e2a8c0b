import { ResponseBody, tooLarge } from '../../core/body/response-body';

/** Readers that keep up are still a few chunks apart, so a small `maxResponseSize` must not part them. */
const ALLOWED_LAG = 8 * 1024 * 1024;

/** Gives one body to several readers as it arrives, at the pace of the fastest. */
export class BodyTee {
  readonly #source: ResponseBody;
  readonly #branches = new Map<ResponseBody, (error: unknown) => unknown>();
  /** The branches that have asked for a pause, and how many bytes each has been given since. */
  readonly #lags = new Map<ResponseBody, number>();
  #isPaused = false;

  constructor(source: ResponseBody) {
    this.#source = source;
  }

  /** A reader's own body, which fails if it falls more than `limit` bytes behind. `close` is called when it is over. */
  branch(limit: number, close: () => void, ownError: (error: unknown) => unknown): ResponseBody {
    const body = ResponseBody.derived({
      pause: () => this.#setPace(() => this.#lags.set(body, 0)),
      resume: () => this.#setPace(() => this.#lags.delete(body)),
      abort() {},
    });
    const closed = (): void => {
      this.#branches.delete(body);
      close();
      this.#setPace(() => this.#lags.delete(body));
    };
    body.limit = limit;
    body.transfer.encodedAs = this.#source.transfer.encodedAs;
    body.watch({ moved() {}, paused() {}, closed });
    this.#branches.set(body, ownError);
    return body;
  }

  /** Call it once every branch has been made. */
  start(): void {
    const { transfer } = this.#source;
    transfer.onProgress = () => {
      for (const { transfer: own } of this.#branches.keys()) {
        Object.assign(own, { received: transfer.received, total: transfer.total }).onProgress?.();
      }
    };
    transfer.onProgress();
    this.#source.drainTo({
      data: (chunk) => this.#branches.forEach((_, body) => this.#give(body, chunk)),
      end: () => this.#branches.forEach((_, body) => body.end()),
      fail: (error) => this.#branches.forEach((ownError, body) => body.fail(ownError(error))),
    });
  }

  #give(body: ResponseBody, chunk: Buffer): void {
    const lag = this.#lags.get(body);
    if (lag !== undefined && lag > Math.max(body.limit, ALLOWED_LAG)) return body.fail(tooLarge(body.limit));
    if (lag !== undefined) this.#lags.set(body, lag + chunk.length);
    body.push(Buffer.from(chunk));
  }

  #setPace(change: () => void): void {
    change();
    const isPaused = this.#lags.size === this.#branches.size;
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    if (isPaused) this.#source.pause();
    else this.#source.resume();
  }
}
