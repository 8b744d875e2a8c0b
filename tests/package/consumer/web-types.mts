// Whether the web's classes are the DOM library's or Node's, each is taken wherever it works.
import { Blob as NodeBlob, File as NodeFile } from 'node:buffer';
import { ReadableStream as NodeStream } from 'node:stream/web';
import { URL as NodeURL, URLSearchParams as NodeSearchParams } from 'node:url';
import * as hsm from 'http-session-manager';
import { appendQuery } from 'http-session-manager/url';

const api = new hsm.HTTPSessionManager();
const headers = new Headers();
const signal = AbortSignal.timeout(1);
const request = new hsm.HTTPRequest({ url: 'http://127.0.0.1:4010', headers });

for (const blob of [new Blob([]), new File([], 'a')]) {
  api.post('x', { blob }, { multipart: (form) => form.appendData('a', blob).appendPart(headers, blob) });
  api.post('x', { file: hsm.FilePart.fromData(blob) }, { body: blob, headers, signal });
  request.with({ body: blob, headers });
}
for (const blob of [new NodeBlob([]), new NodeFile([], 'a')]) {
  api.post('x', { file: hsm.FilePart.fromData(blob) }, { body: blob, multipart: (form) => form.appendData('a', blob) });
}

declare const streams: [ReadableStream<Uint8Array>, ReadableStream<string>, NodeStream<Uint8Array>];
for (const stream of [...streams, new Blob([]).stream(), new Response('').body!] as const) {
  api.post('x', null, { body: stream, multipart: (form) => form.appendStream('a', stream) });
  api.post('x', null, { body: async () => stream });
  new hsm.RawResponse({ request, body: stream });
  hsm.readNDJSON(stream);
  hsm.readServerSentEvents(stream);
}

declare const url: URL | NodeURL;
declare const query: URLSearchParams | NodeSearchParams;
new hsm.HTTPSessionManager({ baseURL: url, proxy: url, headers, cache: new hsm.FileCache(url) });
api.post(url, new FormData());
api.post(url, query, { body: query });
api.download(url, url, { signal });
api.paginate(url, query, { next: () => url });
hsm.OAuth1Token.fromQueryString(query);
hsm.ReachabilityManager.forHost(url).waitUntilReachable({ signal });
appendQuery(url, query);

// What the library gives suits the web's own functions.
declare const scope: hsm.TaskScope;
fetch(request.url, { headers: request.headers, signal: scope.signal });

// @ts-expect-error A form is sent as the parameters.
api.post('x', null, { body: new FormData() });
