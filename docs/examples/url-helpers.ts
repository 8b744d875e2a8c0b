// Edits a deep link and a request, and sends nothing. Run it with: npx tsx docs/examples/url-helpers.ts
import { HTTPRequest } from 'http-session-manager';
import { appendPathComponent, mergeQuery, parseQuery, percentEncode, withComponents } from 'http-session-manager/url';

const albums = 'photos://library/albums?sort=date&page=1#grid';
const album = appendPathComponent(albums, percentEncode('Rock/Pop?'));
const nextPage = mergeQuery(album, { page: 2, tag: ['live', 'b&w'] });

console.log(nextPage);
console.log(parseQuery(nextPage, { duplicates: 'arrays' }));

const url = withComponents(nextPage, { scheme: 'https', host: 'photos.example.com', fragment: null });
const request = new HTTPRequest({ method: 'POST', url, parameters: { title: 'Dawn' } })
  .withMergedFormParameters({ shared: true })
  .withBasicCredential({ username: 'demo', password: 'open:sesame' });

console.log(String(request), request.formParameters(), 'as', request.basicCredential()?.username);
