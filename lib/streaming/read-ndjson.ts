import type { StandardSchemaV1 } from '@standard-schema/spec';
import { isUtf8 } from 'node:buffer';
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import { HTTPResponse } from '../../core/http/http-response';
import { RawResponse } from '../../core/http/raw-response';
import { parseJSON, type JSONParsingOptions } from '../../core/json/parse-json';
import { applySchema } from '../../serializers/response/apply-schema';
import { JSONResponseSerializer } from '../../serializers/response/json-response-serializer';
import { TASK_RULES } from '../task/call-options';
import { UNBUILT_REQUEST } from '../task/task';
import { LineSplitter } from './line-splitter';
import { NO_ITEM, readLines, type LineFormat, type StreamSource } from './read-lines';

/** The options of `readNDJSON`. */
export interface NDJSONOptions<T = unknown> extends JSONParsingOptions {
  /** The most bytes in one line. A longer one is `ERR_TOO_LARGE`. Default: 16 MiB. */
  maxLineLength?: number | undefined;
  /** Any Standard Schema. It validates each value and gives it its type. Default: none. */
  schema?: StandardSchemaV1<unknown, T> | undefined;
}

const { bigIntegers, removesKeysWithNullValues, reviver } = JSONResponseSerializer.optionRules;
const RULES: Rules<NDJSONOptions> = {
  maxLineLength: aPositiveCount,
  schema: TASK_RULES.schema,
  bigIntegers,
  removesKeysWithNullValues,
  reviver,
};

/** `applySchema` works on a response, and a file or a pipe is not one. */
const NO_RESPONSE = new RawResponse({ request: UNBUILT_REQUEST });

/**
 * Reads newline-delimited JSON, one value a line. Blank lines are skipped, and leaving the loop closes the source.
 *
 * Lines end in LF or CRLF, and the last needs no ending. If the source fails, an incomplete last line is not parsed.
 * When a response has a line that is not JSON, the error's `response.data` is that line.
 *
 * @example for await (const row of readNDJSON<Row>(api.stream('rows'))) console.log(row.id);
 */
export function readNDJSON<T = unknown>(source: StreamSource, options: NDJSONOptions<T> = {}): AsyncGenerator<T, void> {
  return readLines(source, () => ndjsonFormat(options));
}

function ndjsonFormat<T>(given: NDJSONOptions<T>): LineFormat<T> {
  const options = checkOptions(given, RULES, 'ERR_INVALID_REQUEST');
  const splitter = new LineSplitter(options.maxLineLength);
  const parse: LineFormat<T>['parse'] = (response) => {
    const { bytes, start, end } = splitter;
    const text = splitter.decode();
    let value: unknown;
    try {
      if (text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) {
        throw new HTTPSessionError('ERR_DECODE', 'the response is not valid UTF-8, which NDJSON must be.');
      }
      value = parseJSON(text, options);
    } catch (error) {
      throw aboutLine(error, splitter.lineNumber, text, response);
    }
    if (value === undefined) return NO_ITEM;
    if (!options.schema) return value as T;
    return applySchema(options.schema, new HTTPResponse(NO_RESPONSE, value)).then(
      ({ data }) => data as T,
      (error) => Promise.reject(aboutLine(error, splitter.lineNumber, value, response)),
    );
  };
  return { splitter, parse, ending: '\n', isAsync: options.schema !== undefined };
}

/** Restates an error about a whole response as one about a line, which becomes its `response.data`. */
function aboutLine(error: unknown, lineNumber: number, data: unknown, head: HTTPResponse | undefined): unknown {
  if (!hasCode(error, 'ERR_DECODE', 'ERR_SCHEMA')) return error;
  const reason = error.reason.replace(/^the response/, `line ${lineNumber}`);
  return new HTTPSessionError(error.code, head ? reason : reason.replace(/ Its text is in .*/, ''), {
    response: head && new HTTPResponse(head, data, head.metrics),
    cause: error.cause,
  });
}
