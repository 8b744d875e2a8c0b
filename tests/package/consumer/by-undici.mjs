import { HTTPSessionManager } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';

try {
  const api = new HTTPSessionManager({ baseURL: process.argv[2], transport: new UndiciTransport() });
  const { data, headers } = await api.post('x', { a: 1 });
  await api.put('x', null, { body: new Blob(['streamed']) });
  console.log(JSON.stringify({ text: String(data), headers }));
} catch ({ code, message }) {
  console.log(JSON.stringify({ code, message }));
}
