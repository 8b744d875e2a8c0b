// `npm start` tours the photo API. `npm start -- <url>` GETs that URL.
import { HTTPSessionError } from 'http-session-manager';
import { printReply } from './print-reply';
import { tour } from './tour';

async function main([url, ...others]: string[]) {
  if (others.length > 0 || url?.startsWith('-')) return fail('Usage: npm start [-- <url>]');
  try {
    await (url === undefined ? tour() : printReply(url));
  } catch (error) {
    if (!(error instanceof HTTPSessionError)) throw error;
    fail(`${error.code}: ${error.message}`);
  }
}

function fail(message: string) {
  // OpenSSL's messages have line breaks in them.
  console.error(message.replace(/\s+/g, ' ').trim());
  process.exitCode = 1;
}

void main(process.argv.slice(2));
