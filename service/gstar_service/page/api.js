// The calls to the service. Paths are relative, so that the page works under a proxy's prefix.

export const credentials = { key: "", onRefused: () => {} };

const NO_ANSWER = "The server does not answer.";
const keyHeader = () => (credentials.key ? { "X-API-Key": credentials.key } : {});

function refusal(status, body) {
  let problem = {};
  try {
    problem = JSON.parse(body);
  } catch {
    // A proxy's own page.
  }
  const error = new Error(problem.detail ?? `The server answered ${status}.`);
  Object.assign(error, { status, code: problem.code, field: problem.field });
  if (status === 401) credentials.onRefused(error);
  return error;
}

export async function call(path, options = {}) {
  const response = await fetch(path, { ...options, headers: keyHeader() }).catch(() => {
    throw Object.assign(new Error(NO_ANSWER), { status: 0 });
  });
  if (!response.ok) throw refusal(response.status, await response.text());
  return response;
}

export const json = async (path, options) => (await call(path, options)).json();

// What cannot be removed now expires by itself.
export const discard = (path) => call(path, { method: "DELETE", keepalive: true }).catch(() => {});

// Without `seconds`, for as long as a new dataset. The call is completed even if the page is closing.
export const keep = (id, seconds) =>
  call(`v1/datasets/${id}/keep${seconds ? `?seconds=${seconds}` : ""}`, { method: "POST", keepalive: true });

// A reader's option that holds a list is sent once for each item.
export const readingPairs = (reading = {}) =>
  Object.entries(reading).flatMap(([name, value]) => [value].flat().map((item) => [name, item]));

// The server fetches the file itself.
export const fetchLink = (link, reading) =>
  json(`v1/datasets?${new URLSearchParams(readingPairs(reading))}`, { method: "POST", body: JSON.stringify(link) });

// fetch cannot report an upload's progress.
export function upload(file, reading, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", `v1/datasets?${new URLSearchParams(readingPairs(reading))}`);
    for (const [name, value] of Object.entries(keyHeader())) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress(event.loaded, event.total);
    request.onerror = () => reject(new Error(`${NO_ANSWER} It may also be that the file is too large, or a folder.`));
    request.onload = () => {
      if (request.status === 201) resolve(JSON.parse(request.responseText));
      else reject(refusal(request.status, request.responseText));
    };
    request.send(file);
  });
}

// A job outlasts a short outage of the server, and a call that a reload cuts off, so the calls about it do too.
export async function patiently(attempt) {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (![undefined, 0, 429, 502, 503, 504].includes(error.status) || failures > 5) throw error;
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
}

export const job = (id, wait = 0) => patiently(() => json(`v1/jobs/${id}?wait=${wait}`));

export async function ending(known, onProgress) {
  while (["queued", "running"].includes(known.status)) {
    onProgress(known);
    known = await job(known.id, 0.4);
  }
  return known;
}
