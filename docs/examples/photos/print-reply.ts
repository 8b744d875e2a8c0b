import { inspect } from 'node:util';
import {
  CompoundResponseSerializer,
  HTTPSessionManager,
  JSONResponseSerializer,
  TextResponseSerializer,
} from 'http-session-manager';

/** GETs `url` and prints the status and the decoded reply. */
export async function printReply(url: string): Promise<void> {
  await using manager = new HTTPSessionManager({
    responseSerializer: new CompoundResponseSerializer([new JSONResponseSerializer(), new TextResponseSerializer()]),
  });
  const { status, statusText, data } = await manager.get(url);
  console.log(`${status} ${statusText}`);
  if (data !== undefined) console.log(describe(data));
}

function describe(data: unknown): string {
  if (typeof data === 'string') return data;
  if (Buffer.isBuffer(data)) return `(${data.length} bytes, neither JSON nor text)`;
  return inspect(data, { depth: null, maxArrayLength: null, maxStringLength: null, colors: process.stdout.isTTY });
}
