// Keeps the whole site for use offline. `make site` puts its VERSION and FILES above this line.

const FAMILY = `cellguard ${registration.scope} `; // one host may hold several copies
const CACHE = FAMILY + VERSION;

addEventListener("install", (event) => {
  const requests = FILES.map((name) => new Request(name, { cache: "no-cache" }));
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(requests)).then(skipWaiting));
});

addEventListener("activate", (event) => event.waitUntil(dropOlder().then(() => clients.claim())));

addEventListener("fetch", (event) => {
  const url = new URL(event.request.url);
  const name = (url.origin + url.pathname).replace(registration.scope, "") || "index.html";
  if (FILES.includes(name)) event.respondWith(kept(name, event.request));
});

async function dropOlder() {
  const older = (await caches.keys()).filter((name) => name.startsWith(FAMILY) && name !== CACHE);
  await Promise.all(older.map((name) => caches.delete(name)));
}

async function kept(name, request) {
  const response = await caches.match(name, { cacheName: CACHE, ignoreVary: true });
  // Some hosts redirect index.html to the folder, and a browser refuses a page that was kept that way.
  return response ? new Response(response.body, response) : fetch(request);
}
