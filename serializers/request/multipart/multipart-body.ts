import { RequestBody, type BodyPart, type BodyReader, type OpenedBody } from '../../../core/body/request-body';
import { HTTPSessionError } from '../../../core/http-session-error';
import { multipartType } from '../../../core/http/media-type';
import { quoteKey } from '../parameters/request-parameters';
import type { MultipartFraming } from './multipart-form';

const LINE_BREAK = Buffer.from('\r\n');
// Below this, copying a piece costs less than writing it to the socket by itself.
const JOINED_SIZE = 64 * 1024;
const OPENED_AT_ONCE = 32;

export interface Part {
  /** For messages. A part from `appendPart` has none. */
  readonly name: string | undefined;
  /** Its boundary line and headers. */
  readonly head: Buffer;
  readonly body: RequestBody;
}

/** The content of a part that is not in memory. */
interface Source {
  readonly label: string;
  readonly body: RequestBody;
}

/** A multipart body that reads one part at a time, and can be opened again if every part can. */
export class MultipartBody extends RequestBody {
  readonly contentType: string;
  readonly #boundary: string;
  readonly #parts: readonly Part[];
  readonly #pieces: readonly (Buffer | Source)[];
  readonly #sources: readonly Source[];
  readonly #bytesPerSecond: number;

  constructor(framing: MultipartFraming, parts: readonly Part[], bytesPerSecond: number) {
    super();
    const pieces = parts.flatMap(({ name, head, body }, index) => [
      head,
      body.bytes ?? { label: `part ${name === undefined ? index + 1 : quoteKey(name)}`, body },
      LINE_BREAK,
    ]);
    this.#parts = parts;
    this.#pieces = joinSmallPieces([...pieces, framing.end]);
    this.#sources = this.#pieces.filter((piece): piece is Source => !Buffer.isBuffer(piece));
    this.#boundary = framing.boundary;
    this.#bytesPerSecond = bytesPerSecond;
    this.contentType = this.contentTypeFor(undefined);
  }

  /** The Content-Type to send in place of `requested`. */
  contentTypeFor(requested: string | undefined): string {
    return multipartType(requested, this.#boundary);
  }

  override get canOpen(): boolean {
    return this.#sources.every((source) => source.body.canOpen);
  }

  override get bytes(): Buffer | undefined {
    const [first, second] = this.#pieces;
    return !second && Buffer.isBuffer(first) && this.#bytesPerSecond === Infinity ? first : undefined;
  }

  override listParts(): BodyPart[] {
    return this.#parts.map(({ head, body }) => ({ head, bytes: body.bytes }));
  }

  /** Measures every part, so that a missing file fails before anything is sent. No file is held open until its turn. */
  async open(reader?: BodyReader): Promise<OpenedBody> {
    const openedParts = await openAll(this.#sources, reader);
    const state = { isClosed: false };
    let length: number | undefined = 0;
    for (const piece of this.#pieces) {
      const size = Buffer.isBuffer(piece) ? piece.length : openedParts.get(piece)?.length;
      length = length === undefined || size === undefined ? undefined : length + size;
    }
    const close = (): void => {
      state.isClosed = true;
      for (const part of openedParts.values()) part.close();
    };
    const opened = { length, chunks: this.#read(openedParts, state), close };
    return this.#bytesPerSecond === Infinity ? opened : throttled(opened, this.#bytesPerSecond);
  }

  override dispose(): void {
    for (const source of this.#sources) source.body.dispose();
  }

  async *#read(openedParts: Map<Source, OpenedBody>, state: { isClosed: boolean }): AsyncGenerator<Uint8Array> {
    for (const piece of this.#pieces) {
      // A closed part may end early and quietly. A boundary after it would pass it off as whole.
      if (state.isClosed) throw new HTTPSessionError('ERR_CANCELLED', 'the upload was stopped.');
      if (Buffer.isBuffer(piece)) yield piece;
      else {
        try {
          yield* openedParts.get(piece)?.chunks ?? [];
        } catch (error) {
          throw withLabel(piece, error);
        }
      }
    }
  }
}

async function openAll(sources: readonly Source[], reader: BodyReader | undefined): Promise<Map<Source, OpenedBody>> {
  const openedParts = new Map<Source, OpenedBody>();
  const open = async (source: Source): Promise<void> => {
    try {
      openedParts.set(source, await source.body.open(reader));
    } catch (error) {
      throw withLabel(source, error);
    }
  };
  for (let start = 0; start < sources.length; start += OPENED_AT_ONCE) {
    const results = await Promise.allSettled(sources.slice(start, start + OPENED_AT_ONCE).map(open));
    const failure = results.find((result) => result.status === 'rejected');
    if (!failure) continue;
    for (const part of openedParts.values()) part.close();
    throw failure.reason;
  }
  return openedParts;
}

/** Says in an error which part it came from. */
function withLabel({ label }: Source, error: unknown): unknown {
  if (!(error instanceof HTTPSessionError)) return error;
  return new HTTPSessionError(error.code, `${label}: ${error.reason}`, { cause: error.cause });
}

function joinSmallPieces(pieces: readonly (Buffer | Source)[]): (Buffer | Source)[] {
  const joined: (Buffer | Source)[] = [];
  let run: Buffer[] = [];
  let size = 0;
  const endRun = (): void => {
    if (size > 0) joined.push(Buffer.concat(run, size));
    run = [];
    size = 0;
  };
  for (const piece of pieces) {
    if (Buffer.isBuffer(piece) && piece.length < JOINED_SIZE) {
      run.push(piece);
      size += piece.length;
      if (size >= JOINED_SIZE) endRun();
    } else {
      endRun();
      joined.push(piece);
    }
  }
  endRun();
  return joined;
}

const SLICE_MS = 50;
const LARGEST_SLICE = 256 * 1024;

/** `body` at a steady rate, in slices small enough that progress is smooth and the idle timer is fed. */
function throttled(body: OpenedBody, bytesPerSecond: number): OpenedBody {
  const sliceSize = Math.min(Math.ceil((bytesPerSecond * SLICE_MS) / 1000), LARGEST_SLICE);
  let isClosed = false;
  let timer: NodeJS.Timeout | undefined;
  let wake: (() => void) | undefined;

  async function waitUntil(time: number): Promise<void> {
    const wait = time - performance.now();
    if (wait > 0 && !isClosed) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        timer = setTimeout(resolve, Math.ceil(wait));
      });
    }
    if (isClosed) throw new HTTPSessionError('ERR_CANCELLED', 'the upload was stopped.');
  }

  async function* chunks(): AsyncGenerator<Uint8Array> {
    let due = performance.now();
    for await (const chunk of body.chunks) {
      for (let start = 0; start < chunk.length; start += sliceSize) {
        const slice = chunk.subarray(start, start + sliceSize);
        // Keeping to a schedule makes up for late timers. Only one slice's time is made up, so a stall earns no burst.
        due = Math.max(due, performance.now() - SLICE_MS) + (slice.length * 1000) / bytesPerSecond;
        await waitUntil(due);
        yield slice;
      }
    }
  }

  const close = (): void => {
    isClosed = true;
    clearTimeout(timer);
    wake?.();
    body.close();
  };
  return { length: body.length, chunks: chunks(), close };
}
