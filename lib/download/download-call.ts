import { aBoolean, anything, aString, checkOptions, type Rules } from '../../core/check-options';
import { absolutePath } from '../../core/files/paths';
import { hasCode, HTTPSessionError, inContext, invalidRequest } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { cutShort } from '../../core/net/network-error';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { Hop } from '../pipeline/hop';
import { Rounds, startedWork, WAIT_RULES, type WaitOptions } from '../polling/rounds';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { decodeResponse, readResponse, reportDownload } from '../task/read-response';
import type { Task } from '../task/task';
import { CHECKSUM_RULE, verifierFor, type DownloadChecksum, type Verify } from './checksum';
import { Destination } from './destination';
import { inBatches } from './in-batches';
import { PartialFile } from './partial-file';
import {
  amendedRecord,
  contentRange,
  continuation,
  isRecordOf,
  isSameFile,
  recordFor,
  type Fetched,
  type ResumeRecord,
} from './resume-record';

/**
 * The options of `download`. With `pendingStatusCodes` or `interval`, it waits for a file that is being made: until the
 * total `timeout`, or for 10 minutes if there is none.
 *
 * The request accepts any type and no compression, unless the call's own `headers` say otherwise. A 204 gives
 * an empty file. A 304 that the serializer accepts leaves the destination as it is, and still holds it to `checksum`: a
 * missing file is then `ERR_FILE`. A file that is replaced keeps its permission bits.
 */
export interface DownloadOptions extends Omit<CallOptions<string>, 'parse' | 'schema'>, WaitOptions {
  /** Only a GET is resumed. Default: `GET`. */
  method?: string | undefined;
  /** Encoded as for any call with this method. Default: none. */
  parameters?: RequestParameters;
  /**
   * What the whole file must hash to. A mismatch is `ERR_DECODE`, and drops what was downloaded. Default: none.
   *
   * @example checksum: { algorithm: 'sha256', digest: release.sha256 }
   */
  checksum?: DownloadChecksum | undefined;
  /**
   * Whether to go on from where an earlier try stopped, and to keep the partial file on failure. Default: true.
   *
   * - The rest is asked for with Range and If-Range. A 206 is used only if its validator, offset, total and length
   *   agree, and it comes from the same origin and path as before. After any other 206, a 416 or a 200, the download
   *   starts again. After a 400, 412 or 501, it asks once more without the range.
   * - If the first response had no Content-Length, the range starts 256 bytes early. The 206 must repeat those bytes
   *   and state the total.
   * - Progress counts the bytes that were already there, and the response is the last one, so its status is 206.
   * - A header that only one of the two requests has prevents resuming only if Vary names it. A credential in the
   *   query, such as `access_token` or `oauth_…`, may change if an interceptor or an authenticator adds it.
   * - A process that writes a partial file touches it each second. Where the system cannot say whether that process
   *   lives, as in another container, a download waits up to 5 s for a touch before it takes the file over, and not at
   *   all if the last is over a minute old. A writer that was only frozen then fails with `ERR_FILE`.
   * - A record or partial file that is a link, or is another user's, is not used. If the record cannot be replaced, the
   *   download goes on, and only its own retries resume it.
   */
  resume?: boolean | undefined;
}

const { parse: _parse, schema: _schema, ...SHARED_RULES } = CALL_RULES;
const RULES: Rules<DownloadOptions> = {
  ...SHARED_RULES,
  ...WAIT_RULES,
  method: aString,
  parameters: anything,
  checksum: CHECKSUM_RULE,
  resume: aBoolean,
};

// A range counts bytes of the compressed form (RFC 9110 §14.1.2), so a response that we decode cannot be resumed.
const HEADERS = { Accept: '*/*', 'Accept-Encoding': 'identity' };

/** Checks the arguments of `download`, and turns them into a call whose `data` is the file's absolute path. */
export function downloadCall(destination: string | URL, options: DownloadOptions = {}): SpecialCall<string> {
  const path = absolutePath(destination, 'file', 'the destination', 'ERR_INVALID_REQUEST');
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', parameters, checksum, resume = true, interval, pendingStatusCodes, ...rest } = options;
  if (method.toUpperCase() === 'HEAD') throw invalidRequest('a HEAD has no body to download. Use head() instead.');
  const verify = checksum && verifierFor(checksum);
  const wait = interval !== undefined || pendingStatusCodes ? { interval, pendingStatusCodes } : undefined;
  return {
    method,
    parameters,
    options: rest,
    defaultHeaders: HEADERS,
    kind: (task, hop) => downloadFile(task, hop, path, resume, verify, wait && new Rounds(task, wait)),
  };
}

// Enough for an error page. A large file of the wrong type is not worth fetching only to refuse it.
const MAX_REFUSED_BODY = 1024 * 1024;
/** What servers and gateways that do not know Range or If-Range may answer, in place of ignoring them. */
const RANGE_REFUSALS = new Set([400, 412, 501]);

/** Fills a partial file from as many responses as it takes, and moves it to the destination once it is whole. */
async function downloadFile(
  task: Task,
  hop: Hop,
  path: string,
  resume: boolean,
  verify: Verify | undefined,
  rounds: Rounds | undefined,
): Promise<HTTPResponse<string>> {
  const { request, control } = task;
  const resumes = resume && isResumable(request);
  const asServed = !task.settings.decompress;
  const isWanted = (record: ResumeRecord): boolean =>
    resumes && (record.asServed ?? false) === asServed && isRecordOf(record, request, verify !== undefined);
  const file = await PartialFile.open(new Destination(path), isWanted, control);
  try {
    for (let takesRanges = true; ;) {
      await file.rewind();
      const record: ResumeRecord | undefined = takesRanges ? file.record : undefined;
      const range = record && { range: `bytes=${file.size}-`, 'if-range': record.validator };
      const raw = await control.race(
        task.send(range ? { ...hop, request: hop.request.withCheckedHeaders(range) } : hop),
      );
      if (rounds?.isPending(raw.status)) {
        hop = await waitForFile(task, rounds, hop, raw);
        continue;
      }
      rounds?.stop();
      try {
        if (record && RANGE_REFUSALS.has(raw.status)) {
          takesRanges = false;
          continue;
        }
        const answersRange = record && (raw.status === 206 || raw.status === 416);
        if (!answersRange && !task.serializer.acceptsStatus(raw.status)) await readResponse(task, raw);
        // A 304 that the caller accepts says that the file they have is the right one.
        if (raw.status !== 304) {
          const fetched = { asked: request, sent: task.firstSent(raw), response: raw, asServed };
          if (!answersRange) await saveAll(task, fetched, file, resumes);
          else if (!(await saveRest(task, fetched, file, verify !== undefined))) continue;
          await file.commit(verify);
        } else if (verify) await file.verifyDestination(verify);
        return new HTTPResponse(raw, path, control.metrics);
      } catch (error) {
        const brokeOff = hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
        if (brokeOff && (await task.retries?.wait(hop.request, true, error))) continue;
        throw inContext(error, { response: new HTTPResponse(raw, undefined, control.metrics) });
      } finally {
        raw.discard();
      }
    }
  } catch (error) {
    throw rounds ? rounds.explain(error) : error;
  } finally {
    rounds?.stop();
    await file.close();
  }
}

/** Waits after a response that says "not ready", and gives the hop to ask next. */
async function waitForFile(task: Task, rounds: Rounds, sent: Hop, raw: RawResponse): Promise<Hop> {
  rounds.ensureDeadline();
  // Its body serves only to explain a timeout, so one that cannot be read is no failure.
  const reading = readResponse(task, raw).catch(
    (error: unknown) => (error instanceof HTTPSessionError && error.response) || new HTTPResponse(raw, undefined),
  );
  const response = await task.control.race(reading);
  const advice = "Start the work with a call of its own, then download from the file's URL.";
  const next = await rounds.next(sent, response, startedWork(sent.request, response) ? advice : undefined);
  await rounds.wait(response);
  return next;
}

/** A caller who asks for a range of their own, or for none, gets just that. */
function isResumable(request: HTTPRequest): boolean {
  const isChosen = (name: string): boolean => name in request.headers || request.omits(name);
  return request.method === 'GET' && !request.body && !isChosen('range') && !isChosen('if-range');
}

/** Saves a response that is the file from its start. */
async function saveAll(task: Task, fetched: Fetched, file: PartialFile, resumes: boolean): Promise<void> {
  const raw = fetched.response;
  const isUnaskedRange = raw.status === 206 && task.request.headers.range === undefined;
  const range = contentRange(raw);
  if (isUnaskedRange && (range?.start !== 0 || range.end !== range.total)) throw onlyPart();
  if (raw.status === 202) {
    const reason =
      'the server answered 202, so the file is not ready yet. Set pendingStatusCodes: [202] to wait for it.';
    throw new HTTPSessionError('ERR_STATUS', reason);
  }
  await checkType(task, raw);
  const { endsWithConnection } = raw.body.transfer;
  const knownSize =
    (endsWithConnection && file.record && isSameFile(file.record, fetched) && file.record.total) || undefined;
  await file.restart((id) => (resumes ? recordFor(id, fetched, knownSize) : undefined));
  await save(task, raw, file);
  if (isUnaskedRange && file.size !== range?.total) throw onlyPart();
  if (knownSize && file.size < knownSize) {
    throw cutShort(new Error(`it has ${file.size} bytes, and an earlier response said ${knownSize}`));
  }
}

/** Saves the response to our own Range, and says whether the file is whole. After a doubtful one, it starts again. */
async function saveRest(task: Task, fetched: Fetched, file: PartialFile, hasChecksum: boolean): Promise<boolean> {
  const [raw, record] = [fetched.response, file.record!];
  const range = raw.status === 206 ? continuation(record, file.size, fetched, hasChecksum) : undefined;
  if (range && range.total >= file.sizeOnDisk) {
    const { end, total } = range;
    // A 206 need not repeat the type (RFC 9110 §15.3.7).
    if (raw.headers['content-type'] !== undefined) await checkType(task, raw);
    raw.body.transfer.total = total - file.size;
    try {
      const mayAdd = await file.amendRecord(amendedRecord(record, fetched));
      // A server may send less than was asked for, and the next request then asks for the rest.
      if (mayAdd && (await save(task, raw, file, end)) && file.size === end) return end === total;
    } catch (error) {
      if (!hasCode(error, 'ERR_DECODE')) throw error; // A slice of a compressed form cannot be decoded.
    }
  }
  file.distrust();
  return false;
}

/** Appends the body to the file. It stops, and resolves to false, if the body does not fit or would pass `limit`. */
async function save(task: Task, raw: RawResponse, file: PartialFile, limit = Infinity): Promise<boolean> {
  reportDownload(task, raw, file.size);
  for await (const batch of inBatches(raw.body, task.control)) {
    if (batch.reduce((size, chunk) => size + chunk.length, file.size) > limit) return false;
    if (!(await file.append(batch))) return false;
  }
  return true;
}

/**
 * Has the call's own serializer refuse a type that it does not accept. The manager's serializer is not asked: it
 * lists the types of the API's data, not of files.
 */
async function checkType(task: Task, raw: RawResponse): Promise<void> {
  const { serializer, control, options } = task;
  const type = raw.headers['content-type'];
  if (!options.responseSerializer || serializer.acceptsContentType(type)) return;
  raw.body.limit = Math.min(raw.body.limit, MAX_REFUSED_BODY);
  const body = await control.race(raw.bytes()).catch((error: unknown) => {
    if (!hasCode(error, 'ERR_TOO_LARGE')) throw error;
  });
  if (body?.length === 0) return;
  if (body && serializer.acceptsStatus(raw.status)) await decodeResponse(task, raw, body, serializer);
  const reason = `expected ${serializer.acceptableContentTypes?.join(' or ') || 'another type'} but got ${type ?? 'no type'}.`;
  throw new HTTPSessionError('ERR_CONTENT_TYPE', `${reason} Give the download a responseSerializer that accepts it.`);
}

function onlyPart(): HTTPSessionError {
  const reason = 'the server answered 206 with only part of the file, though the whole was asked for.';
  return new HTTPSessionError('ERR_STATUS', `${reason} To save a part, send a Range header.`);
}
