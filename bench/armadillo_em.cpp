// Seconds for one EM iteration of Armadillo's gmm_full. Arguments: N d K.
#include <armadillo>
#include <cstdio>
#include <cstdlib>

int main(int, char **argv)
{
    const arma::uword N = std::atol(argv[1]), d = std::atol(argv[2]), K = std::atol(argv[3]);
    const arma::mat X(d, N, arma::fill::randn), means(d, K, arma::fill::randn);
    arma::cube covariances(d, d, K);
    covariances.each_slice() = arma::eye(d, d);

    double seconds[2];
    for (int run = 0; run < 2; run++) { // the difference leaves out validation and set-up
        arma::gmm_full model;
        model.set_params(means / std::sqrt(d), covariances, arma::ones<arma::rowvec>(K) / K);
        arma::wall_clock clock;
        clock.tic();
        if (!model.learn(X, K, arma::eucl_dist, arma::keep_existing, 0, 2 * run, 1e-10, false))
            return 1;
        seconds[run] = clock.toc();
    }
    std::printf("%g\n", (seconds[1] - seconds[0]) / 2);
}
