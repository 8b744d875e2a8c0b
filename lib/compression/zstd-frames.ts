import { Transform } from 'node:stream';

/** A number of at most four bytes to read, bytes to pass over, or the end of a frame. */
type Step = { readonly read: number } | { readonly skip: number } | 'end';

const FRAME_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const RUN_LENGTH_BLOCK = 1;

/**
 * Passes zstd data on in chunks that never span two frames, and fails if it ends inside one. Node's decoder needs both:
 * it drops whatever follows a frame in the same chunk and, in Node 22, takes a truncated frame for a whole one.
 * It ends at bytes that follow a frame and start no other.
 */
export function zstdFrames(): Transform {
  const steps = layout();
  let step = steps.next().value as Step;
  let [taken, value, isInFrame] = [0, 0, false];
  let [hasFrame, isOver] = [false, false];
  /** Too few bytes to tell whether they start another frame. */
  let held: Buffer | undefined;

  return new Transform({
    // So that chunks waiting in the buffer are not joined again.
    readableObjectMode: true,
    transform(chunk: Buffer, _encoding, done) {
      if (isOver) return done();
      if (held) [chunk, held] = [Buffer.concat([held, chunk]), undefined];
      let [passed, at] = [0, 0];
      while (step === 'end' || at < chunk.length || taken === lengthOf(step)) {
        if (step === 'end') {
          this.push(chunk.subarray(passed, at));
          [passed, isInFrame, hasFrame] = [at, false, true];
        } else {
          if (hasFrame && !isInFrame) {
            isOver = !mayStartFrame(chunk.subarray(at, at + 4));
            if (isOver) this.push(null);
            else if (chunk.length - at < 4) held = chunk.subarray(at);
            if (isOver || held) return done();
          }
          const count = Math.min(lengthOf(step) - taken, chunk.length - at);
          if ('read' in step) value += chunk.readUIntLE(at, count) * 256 ** taken;
          [at, taken, isInFrame] = [at + count, taken + count, true];
          if (taken < lengthOf(step)) break;
        }
        const next = steps.next(value);
        if (next.done) return done(new Error('not a zstd frame'));
        [step, taken, value] = [next.value, 0, 0];
      }
      done(null, passed < chunk.length ? chunk.subarray(passed) : undefined);
    },
    flush(done) {
      done(isInFrame || held ? Object.assign(new Error('unexpected end of file'), { code: 'Z_BUF_ERROR' }) : null);
    },
  });
}

function mayStartFrame(start: Buffer): boolean {
  const [magic, range] = [start.readUIntLE(0, start.length), 256 ** start.length];
  return magic === FRAME_MAGIC % range || magic >>> 4 === SKIPPABLE_MAGIC % (range / 16);
}

function lengthOf(step: Exclude<Step, 'end'>): number {
  return 'read' in step ? step.read : step.skip;
}

/** The framing of RFC 8878 §3.1. It ends where the data is not a frame. */
function* layout(): Generator<Step, void, number> {
  for (;;) {
    const magic = yield { read: 4 };
    if (magic === FRAME_MAGIC) yield* frameAfterMagic();
    else if (magic >>> 4 === SKIPPABLE_MAGIC) yield { skip: yield { read: 4 } };
    else return;
    yield 'end';
  }
}

function* frameAfterMagic(): Generator<Step, void, number> {
  const descriptor = yield { read: 1 };
  const [isSingleSegment, hasChecksum] = [descriptor & 0x20, descriptor & 0x04];
  const dictionaryId = [0, 1, 2, 4][descriptor & 3]!;
  const contentSize = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!;
  yield { skip: (isSingleSegment ? 0 : 1) + dictionaryId + contentSize };
  for (let isLast = false; !isLast;) {
    const header = yield { read: 3 };
    isLast = (header & 1) === 1;
    yield { skip: ((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3 };
  }
  if (hasChecksum) yield { skip: 4 };
}
