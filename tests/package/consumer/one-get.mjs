import { HTTPSessionManager } from 'http-session-manager';

new HTTPSessionManager().get(process.argv[2]).then(({ data }) => console.log(JSON.stringify(data)));
