const { HTTPSessionManager } = require('http-session-manager');

new HTTPSessionManager(process.argv[2]).get('albums', { id: 42 }).then(({ data }) => console.log(JSON.stringify(data)));
