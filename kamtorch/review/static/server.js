// Requests to the command that serves this page.

// The command has stopped, or another one has its port.
export class StoppedError extends Error {}

export async function ask(route, body) {
  const options = body && { method: "POST", body: JSON.stringify(body) };
  let response, content;
  try {
    response = await fetch(route, options);
    content = await response.json();
  } catch {
    throw new StoppedError("kamtorch has stopped");
  }
  if (response.status === 403) throw new StoppedError("kamtorch has stopped");
  if (!response.ok) throw new Error(content.error);
  return content;
}
