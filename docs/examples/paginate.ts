// Reads a listing by its Link headers, then by its cursor. Run it with: npx tsx docs/examples/paginate.ts
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

interface Page {
  planets: string[];
  cursor: number | null;
}

const PLANETS = ['Mercury', 'Venus', 'Earth', 'Mars', 'Jupiter'];

async function main() {
  await using server = await serve((request, response) => {
    const from = Number(new URLSearchParams(request.url?.split('?')[1]).get('from'));
    const cursor = from + 2 < PLANETS.length ? from + 2 : null;
    if (cursor) response.setHeader('link', `<?from=${cursor}>; rel="next"`);
    sendJSON(response, 200, { planets: PLANETS.slice(from, from + 2), cursor });
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  for await (const { data } of api.paginate<Page>('planets')) console.log('By link:', data.planets);

  const pages = api.paginate<Page>('planets', null, {
    next: ({ data }) => data.cursor !== null && { from: data.cursor },
  });
  for await (const { data } of pages) console.log('By cursor:', data.planets);
}

void main();
