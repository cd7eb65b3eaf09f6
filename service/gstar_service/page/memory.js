// What a reload would lose. It stays in this tab, and goes with it.

const NAME = `gstar ${location.pathname}`;

// A browser may refuse either store, and the page then works without it.
function tried(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export const remember = (state) => tried(() => sessionStorage.setItem(NAME, JSON.stringify(state)));

// The server's copy is removed when the page is left, so the file is read again from here.
export const rememberFile = (file, reading) => tried(() => history.replaceState({ file, reading }, ""));

export const remembered = () => ({ ...tried(() => JSON.parse(sessionStorage.getItem(NAME))), ...history.state });
