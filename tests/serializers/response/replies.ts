import { setUp } from '../../support/manager';
import { reply } from '../../support/server';

export const JSON_TYPE = 'application/json';

/** What `responseSerializer`, or the default one, makes of a reply with this body, type and status. */
export async function receive(body, contentType, responseSerializer = undefined, status = 200) {
  const headers = contentType === undefined ? {} : { 'content-type': contentType };
  const { api } = await setUp(reply(status, headers, body), { responseSerializer });
  return api.get('/');
}

export async function dataOf(...args: Parameters<typeof receive>) {
  return (await receive(...args)).data;
}
