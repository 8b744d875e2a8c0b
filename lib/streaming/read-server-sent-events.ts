import { aBoolean, aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { LineSplitter } from './line-splitter';
import { NO_ITEM, readLines, type LineFormat, type StreamSource } from './read-lines';

/** One event of a `text/event-stream`. */
export interface ServerSentEvent {
  /** Its type: `message`, unless the server named another. */
  readonly event: string;
  /** Its `data` lines, joined by line feeds. */
  readonly data: string;
  /** The latest id that the server gave, with this event or before it. */
  readonly id: string | undefined;
  /** The latest wait, in milliseconds, that the server asked for before a reconnection. */
  readonly retry: number | undefined;
}

/** The options of `readServerSentEvents`. */
export interface ServerSentEventOptions {
  /** The most bytes in one line, and in all of one event's data. More is `ERR_TOO_LARGE`. Default: 16 MiB. */
  maxLineLength?: number | undefined;
  /**
   * Whether to give a last event that has no blank line after it, if the source ended whole. Default: false.
   *
   * A body with neither a length nor chunks counts as whole when its connection closes.
   */
  includeUnterminated?: boolean | undefined;
}

const RULES: Rules<ServerSentEventOptions> = { maxLineLength: aPositiveCount, includeUnterminated: aBoolean };
const COLON = 0x3a;
const SPACE = 0x20;
const LINES_IN_A_RUN = 1024;

/**
 * Reads server-sent events. It does not reconnect, and leaving the loop closes the source.
 *
 * @example for await (const { event, data } of readServerSentEvents(api.stream('updates'))) console.log(event, data);
 */
export function readServerSentEvents(
  source: StreamSource,
  options: ServerSentEventOptions = {},
): AsyncGenerator<ServerSentEvent, void> {
  return readLines(source, () => new EventStreamFormat(checkOptions(options, RULES, 'ERR_INVALID_REQUEST')));
}

/** What carries over from one connection to the next. */
export interface StreamPlace {
  /** As of the last blank line. Empty once the server has cleared it. */
  id: string | undefined;
  retry: number | undefined;
}

/** The HTML Standard, §9.2.6. */
export class EventStreamFormat implements LineFormat<ServerSentEvent> {
  readonly splitter: LineSplitter;
  readonly ending: string;
  readonly isAsync = false;
  readonly #place: StreamPlace;
  #type = '';
  /** The latest `data` line. Most events have no other. */
  #data: string | undefined;
  #earlierData: string[] = [];
  /** How many of the first items of `#earlierData` are runs of lines, already joined. */
  #runs = 0;
  #size = 0;
  #id: string | undefined;

  /** It goes on from `place`, and keeps that up to date. */
  constructor(options: ServerSentEventOptions, place: StreamPlace = { id: undefined, retry: undefined }) {
    this.splitter = new LineSplitter(options.maxLineLength, { endsAtCR: true });
    this.ending = options.includeUnterminated ? '\n\n' : '';
    this.#place = place;
    this.#id = place.id;
  }

  parse(): ServerSentEvent | typeof NO_ITEM {
    if (this.splitter.start === this.splitter.end) return this.#dispatch();
    let value;
    if ((value = this.#field('data')) !== undefined) this.#addData(value);
    else if ((value = this.#field('event')) !== undefined) this.#type = value;
    else if ((value = this.#field('id')) !== undefined && !value.includes('\0')) this.#id = value;
    else if ((value = this.#field('retry')) !== undefined && /^\d+$/.test(value)) this.#place.retry = Number(value);
    return NO_ITEM;
  }

  /** The present line's value, if it is a field of this name. */
  #field(name: string): string | undefined {
    const { bytes, start, end } = this.splitter;
    const nameEnd = start + name.length;
    if (nameEnd > end || (nameEnd < end && bytes[nameEnd] !== COLON)) return undefined;
    for (let index = 0; index < name.length; index++)
      if (bytes[start + index] !== name.charCodeAt(index)) return undefined;
    return this.splitter.decode(this.#valueStart(nameEnd));
  }

  #valueStart(nameEnd: number): number {
    const { bytes, end } = this.splitter;
    return Math.min(nameEnd + (bytes[nameEnd + 1] === SPACE ? 2 : 1), end);
  }

  #addData(value: string): void {
    const { limit, lineNumber, start, end } = this.splitter;
    const previous = this.#data;
    this.#data = value;
    this.#size += end - this.#valueStart(start + 'data'.length) + (previous === undefined ? 0 : 1);
    if (this.#size > limit) {
      const reason = `at line ${lineNumber}, an event's data is longer than ${limit} bytes. Raise maxLineLength to read it.`;
      throw new HTTPSessionError('ERR_TOO_LARGE', reason);
    }
    // Kept one by one, short lines would cost ten times what the limit allows.
    if (previous === undefined || this.#earlierData.push(previous) - this.#runs < LINES_IN_A_RUN) return;
    const run = this.#earlierData.splice(this.#runs).join('\n');
    this.#runs = this.#earlierData.push(run);
  }

  #dispatch(): ServerSentEvent | typeof NO_ITEM {
    const event = this.#type || 'message';
    const data = this.#earlierData.length === 0 ? this.#data : [...this.#earlierData.splice(0), this.#data].join('\n');
    this.#place.id = this.#id;
    this.#type = '';
    this.#data = undefined;
    this.#runs = 0;
    this.#size = 0;
    return data === undefined ? NO_ITEM : { event, data, id: this.#id || undefined, retry: this.#place.retry };
  }
}
